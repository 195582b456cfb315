//! JPEG: every frame header before the first scan, and the same in each further picture that a
//! multi-picture (MPO) index lists.

use super::walk::{Start, Tally, Walk, Want, want};
use crate::inspect::slices::Endian::{Big, Little};
use crate::inspect::slices::{array_at, has_at};

const SIGNATURE: &[u8] = b"\xFF\xD8\xFF";
/// A marker and its length, and a size if it starts a frame.
const SEGMENT: usize = 9;

pub(super) fn start(head: &[u8]) -> Option<Start> {
    head.starts_with(SIGNATURE).then(|| Start {
        format: "JPEG",
        is_certain: true,
        first: want(2, SEGMENT),
        walk: Box::new(Segments::default()),
    })
}

#[derive(Default)]
struct Segments {
    next: Next,
    is_past_first: bool,
    /// Where the further pictures start, the nearest last.
    pictures: Vec<u64>,
}

#[derive(Default)]
enum Next {
    #[default]
    Segment,
    Index,
    Picture,
}

impl Walk for Segments {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        match std::mem::take(&mut self.next) {
            Next::Segment if self.is_past_first => {
                let next = self.segment(at, bytes, tally)?;
                // A reader can go straight to a picture that lies within another's headers.
                match self.pictures.last() {
                    Some(&picture) if picture < next.at => tally.unreadable(),
                    _ => Some(next),
                }
            }
            Next::Segment => self.segment(at, bytes, tally),
            Next::Index => {
                let Some(offsets) = listed_offsets(bytes) else {
                    return tally.unreadable();
                };
                self.pictures = offsets.into_iter().map(|offset| at + offset).collect();
                self.pictures.sort_unstable_by(|a, b| b.cmp(a));
                self.pictures.dedup();
                want(at + bytes.len() as u64, SEGMENT)
            }
            Next::Picture if bytes == SIGNATURE => want(at + 2, SEGMENT),
            // Editors leave an index behind whose pictures have moved or gone.
            Next::Picture => self.next_picture(),
        }
    }
}

impl Segments {
    fn segment(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        // Decoders pass over junk, padding and the markers that have no length.
        let [
            0xFF,
            marker @ (0xC0..=0xC7 | 0xC9..=0xCF | 0xDA..=0xEF | 0xFE),
        ] = array_at(bytes, 0)?
        else {
            let junk = bytes.iter().skip(1).take_while(|&&byte| byte != 0xFF);
            return want(at + 1 + junk.count() as u64, SEGMENT);
        };
        let length = Big.at(bytes, 2, 2)?.max(2);
        match marker {
            0xC0..=0xC3 | 0xC5..=0xC7 | 0xC9..=0xCB | 0xCD..=0xCF | 0xDE => {
                tally.size(Big.at(bytes, 7, 2)?, Big.at(bytes, 5, 2)?);
            }
            0xDA => return self.next_picture(),
            0xE2 if !self.is_past_first && length > 6 && has_at(bytes, 4, b"MPF\0") => {
                self.next = Next::Index;
                return want(at + 8, length as usize - 6);
            }
            _ => {}
        }
        want(at + 2 + length, SEGMENT)
    }

    fn next_picture(&mut self) -> Option<Want> {
        (self.next, self.is_past_first) = (Next::Picture, true);
        want(self.pictures.pop()?, SIGNATURE.len())
    }
}

/// The offsets in an index, which is laid out as a TIFF. The first picture's is 0, and is left out.
fn listed_offsets(index: &[u8]) -> Option<Vec<u64>> {
    const LIST: u64 = 0xB002;
    let endian = match &array_at(index, 0)? {
        b"II*\0" => Little,
        b"MM\0*" => Big,
        _ => return None,
    };
    let from = |offset: u64| index.get(offset as usize..).unwrap_or_default();
    let directory = endian.at(index, 4, 4)?;
    let count = endian.at(from(directory), 0, 2).unwrap_or(0);
    let entries = from(directory + 2).chunks_exact(12).take(count as usize);
    let mut lists = entries.filter(|entry| endian.at(entry, 0, 2) == Some(LIST));
    let Some(list) = lists.next() else {
        return Some(Vec::new());
    };
    if lists.next().is_some() {
        return None;
    }
    let pictures = from(endian.at(list, 8, 4)?).chunks_exact(16);
    let pictures = pictures.take(endian.at(list, 4, 4)? as usize / 16);
    let offsets = pictures.filter_map(|picture| endian.at(picture, 8, 4));
    Some(offsets.filter(|&offset| offset > 0).collect())
}
