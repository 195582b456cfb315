//! PNG: every `IHDR` chunk counts, since Pillow goes by the last one that it has read.

use super::walk::{Start, Tally, Walk, Want, want};
use crate::inspect::slices::Endian::Big;
use crate::inspect::slices::array_at;

/// A chunk's length and type, and a size if it is `IHDR`.
const CHUNK: usize = 16;

pub(super) fn start(head: &[u8]) -> Option<Start> {
    head.starts_with(b"\x89PNG\r\n\x1A\n").then(|| Start {
        format: "PNG",
        is_certain: true,
        first: want(8, CHUNK),
        walk: Box::new(Chunks { is_animated: false }),
    })
}

struct Chunks {
    is_animated: bool,
}

impl Walk for Chunks {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        let length = Big.at(bytes, 0, 4)?;
        match &array_at(bytes, 4)? {
            b"IHDR" if length < 13 => return tally.unreadable(),
            b"IHDR" => tally.size(Big.at(bytes, 8, 4)?, Big.at(bytes, 12, 4)?),
            b"acTL" => self.is_animated = true,
            // A frame may be as large as the latest `IHDR`, wherever that stands.
            b"IDAT" if !self.is_animated => return None,
            _ => {}
        }
        want(at + 12 + length, CHUNK)
    }
}
