//! GIF: the screen, grown to hold every frame, as Pillow grows it.

use super::walk::{Start, Tally, Walk, Want, want};
use crate::inspect::slices::Endian::Little;
use crate::inspect::slices::{array_at, has_at};

/// Enough for a frame's descriptor, or for an extension's label and name.
const BLOCK: usize = 14;

pub(super) fn start(head: &[u8]) -> Option<Start> {
    (head.starts_with(b"GIF87a") || head.starts_with(b"GIF89a")).then(|| Start {
        format: "GIF",
        is_certain: true,
        first: want(6, 5),
        walk: Box::new(Blocks::default()),
    })
}

#[derive(Default)]
struct Blocks {
    next: Next,
    width: u64,
    height: u64,
}

#[derive(Default)]
enum Next {
    #[default]
    Screen,
    Block,
    /// Pillow takes this piece for data even if it is the empty one that ends a block. It would
    /// then find other frames than the remaining decoders do.
    NeededPiece,
    Piece,
}

impl Walk for Blocks {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        let number = |offset| Little.at(bytes, offset, 2);
        let (next, skip) = match (&self.next, *bytes.first()?) {
            (Next::Screen, _) => {
                self.grow(number(0)?, number(2)?, tally);
                (Next::Block, 7 + palette(*bytes.get(4)?))
            }
            (Next::Block, b';') => return None,
            (Next::Block, b',') => {
                self.grow(number(1)? + number(5)?, number(3)? + number(7)?, tally);
                (Next::Piece, 11 + palette(*bytes.get(9)?))
            }
            (Next::Block, b'!') => match array_at(bytes, 1)? {
                [0xFE, _] => (Next::Piece, 2),
                [0xFF, length @ 11..=255] if has_at(bytes, 3, b"NETSCAPE2.0") => {
                    (Next::NeededPiece, 3 + u64::from(length))
                }
                _ => (Next::NeededPiece, 2),
            },
            (Next::NeededPiece, 0) => return tally.unreadable(),
            (Next::Block, _) | (Next::Piece, 0) => (Next::Block, 1),
            (Next::Piece | Next::NeededPiece, length) => (Next::Piece, 1 + u64::from(length)),
        };
        self.next = next;
        match self.next {
            Next::Block => want(at + skip, BLOCK),
            _ => want(at + skip, 1),
        }
    }
}

impl Blocks {
    fn grow(&mut self, right: u64, bottom: u64, tally: &mut Tally) {
        (self.width, self.height) = (self.width.max(right), self.height.max(bottom));
        tally.size(self.width, self.height);
    }
}

/// The length of the colour table that these flags announce.
fn palette(flags: u8) -> u64 {
    match flags & 0x80 {
        0 => 0,
        _ => 6 << (flags & 7),
    }
}
