//! HEIC and AVIF: the size of every item, be it a thumbnail, a tile or a grid, and of every track.

use super::walk::{Start, Tally, Walk, Want, want};
use crate::inspect::slices::Endian::Big;
use crate::inspect::slices::{array_at, has_at};

/// A box's header, and as much of its content as holds a size.
const BOX: usize = 16 + 96;

#[rustfmt::skip]
const BRANDS: &[&[u8; 4]] = &[
    b"avif", b"avis", b"heic", b"heim", b"heis", b"heix", b"hevc", b"hevm", b"hevs", b"hevx",
    b"mif1", b"mif2", b"mif3", b"msf1",
];

pub(super) fn start(head: &[u8]) -> Option<Start> {
    // The first brand counts even if the box is too short for it.
    let end = (Big.at(head, 0, 4)? as usize).max(12).min(head.len());
    let (brands, _) = head.get(8..end)?.as_chunks::<4>();
    let is_picture = has_at(head, 4, b"ftyp") && brands.iter().any(|it| BRANDS.contains(&it));
    is_picture.then(|| Start {
        format: "HEIC or AVIF",
        is_certain: true,
        first: want(0, BOX),
        walk: Box::new(Boxes::default()),
    })
}

#[derive(Default)]
struct Boxes {
    /// The type and the end of each box that the walk is inside.
    open: Vec<([u8; 4], u64)>,
}

impl Walk for Boxes {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        let (parent, parent_end) = self.open.last().copied().unwrap_or((*b"file", u64::MAX));
        if parent_end.saturating_sub(at) < 8 {
            self.open.pop()?;
            return want(parent_end, BOX);
        }
        let kind = array_at(bytes, 4)?;
        let (header, length) = match Big.at(bytes, 0, 4)? {
            0 => (8, parent_end - at),
            1 => (16, Big.at(bytes, 8, 8)?),
            length => (8, length),
        };
        if length < header || length > parent_end - at {
            // Phones append data of their own after the last box.
            self.open.last()?;
            return tally.unreadable();
        }
        let content = bytes.get(header as usize..)?;
        let number = |offset, width| Big.at(content, offset, width);
        let mut enter = |preamble: u64| {
            if header + preamble > length {
                return tally.unreadable();
            }
            self.open.push((kind, at + length));
            want(at + header + preamble, BOX)
        };
        match (&parent, &kind) {
            (b"file", b"meta") => return enter(4),
            (b"stbl", b"stsd") => return enter(8),
            (b"meta", b"iprp")
            | (b"iprp", b"ipco")
            | (b"file", b"moov")
            | (b"moov", b"trak")
            | (b"trak", b"mdia")
            | (b"mdia", b"minf")
            | (b"minf", b"stbl") => return enter(0),
            (b"ipco", b"ispe") => tally.size(number(4, 4)?, number(8, 4)?),
            // A crop, which libheif reports as the size even if it is the larger.
            (b"ipco", b"clap") => {
                let side = |at| Some(number(at, 4)?.div_ceil(number(at + 4, 4)?.max(1)));
                tally.size(side(0)?, side(8)?);
            }
            (b"trak", b"tkhd") => {
                let offset = if number(0, 1)? == 1 { 88 } else { 76 };
                tally.size(number(offset, 2)?, number(offset + 4, 2)?);
            }
            (b"stsd", b"av01" | b"avc1" | b"hev1" | b"hvc1") => {
                tally.size(number(24, 2)?, number(26, 2)?);
            }
            // A compact header, with its size in fields of bits.
            (b"file", b"mini") => return tally.unreadable(),
            _ => {}
        }
        want(at + length, BOX)
    }
}
