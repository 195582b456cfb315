//! TIFF and BigTIFF: every page in the chain of directories.

use super::walk::{Start, Tally, Walk, Want, want};
use crate::inspect::slices::Endian::{self, Big, Little};
use crate::inspect::slices::array_at;

/// A decoder makes room for a whole tile, however small the page. Writers pad a small page to a
/// tile of up to this many pixels, which is therefore not held against it.
const ORDINARY_TILE: u64 = 1024 * 1024;

pub(super) fn start(head: &[u8]) -> Option<Start> {
    match &array_at(head, 0)? {
        b"II*\0" | b"II\0*" => Some(directories(Little, 4, true)),
        b"MM\0*" | b"MM*\0" => Some(directories(Big, 4, true)),
        b"II+\0" => Some(directories(Little, 8, true)),
        b"MM\0+" => Some(directories(Big, 8, true)),
        _ => None,
    }
}

/// Pillow takes a big-endian BigTIFF for a plain one, and so looks for its pages elsewhere.
pub(super) fn start_as_pillow_misreads(head: &[u8]) -> Option<Start> {
    head.starts_with(b"MM\0+")
        .then(|| directories(Big, 4, false))
}

fn directories(endian: Endian, word: usize, is_certain: bool) -> Start {
    Start {
        format: "TIFF",
        is_certain,
        first: want(word as u64, word),
        walk: Box::new(Directories {
            endian,
            word,
            next: Next::FirstLink,
            page: Page::default(),
        }),
    }
}

struct Directories {
    endian: Endian,
    /// The width of an offset.
    word: usize,
    next: Next,
    page: Page,
}

#[derive(Clone, Copy)]
enum Next {
    FirstLink,
    Count,
    Entry { left: u64 },
    Link,
}

/// The largest value of each tag, since decoders differ on which of two counts.
#[derive(Default)]
struct Page {
    size: [u64; 2],
    tile: [u64; 2],
}

/// Stands for a value that is kept outside its entry.
const ELSEWHERE: u64 = u64::MAX;

impl Walk for Directories {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        let (endian, word) = (self.endian, self.word);
        let count_width = if word == 4 { 2 } else { 8 };
        let (left, end) = match self.next {
            // No decoder gets past a first page that has no size.
            Next::Link if !tally.has_size() => return None,
            Next::FirstLink | Next::Link => {
                (self.next, self.page) = (Next::Count, Page::default());
                let link = endian.at(bytes, 0, word).filter(|&link| link > 0)?;
                return want(link, count_width);
            }
            Next::Count => (endian.at(bytes, 0, count_width)?, count_width),
            Next::Entry { left } => {
                self.entry(bytes, tally)?;
                (left - 1, bytes.len())
            }
        };
        let (next, length) = match left {
            0 => (Next::Link, word),
            _ => (Next::Entry { left }, 4 + 2 * word),
        };
        self.next = next;
        want(at + end as u64, length)
    }
}

impl Directories {
    fn entry(&mut self, entry: &[u8], tally: &mut Tally) -> Option<()> {
        let (endian, word) = (self.endian, self.word);
        let Page { size, tile } = &mut self.page;
        let side = match endian.at(entry, 0, 2)? {
            256 => &mut size[0],
            257 => &mut size[1],
            322 => &mut tile[0],
            323 => &mut tile[1],
            _ => return Some(()),
        };
        let width = match endian.at(entry, 2, 2)? {
            1 | 6 => 1,
            3 | 8 => 2,
            4 | 9 | 13 => 4,
            16..=18 => 8,
            // Not a whole number, and so not a size to any decoder.
            _ => return Some(()),
        };
        let value = match endian.at(entry, 4, word)? {
            1 if width <= word => endian.at(entry, 4 + word, width)?,
            _ => ELSEWHERE,
        };
        *side = value.max(*side);
        if size.contains(&0) {
            return Some(());
        }
        if size.contains(&ELSEWHERE) || tile.contains(&ELSEWHERE) {
            return tally.unreadable();
        }
        tally.size(size[0], size[1]);
        if tile[0].saturating_mul(tile[1]) > ORDINARY_TILE {
            tally.size(tile[0], tile[1]);
        }
        Some(())
    }
}
