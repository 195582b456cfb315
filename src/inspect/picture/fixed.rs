//! Formats with one size, at a fixed place in the head.

use super::{Fault, check_size};
use crate::inspect::slices::Endian::{self, Big, Little};
use crate::inspect::slices::{array_at, has_at};

type Size = (u64, u64);

pub(super) fn check(head: &[u8], limit: u64) -> Result<(), Fault> {
    if let Some((format, size)) = signed(head) {
        let size = size.filter(|&(width, height)| width > 0 && height > 0);
        let (width, height) = size.ok_or(Fault::Unreadable(format))?;
        check_size(width, height, limit)?;
    }
    // Other files resemble these by chance, so only a size over the limit is held against one.
    let readers = [dib, tga, pcx, old_format, brush, animator, spider, photo_cd];
    let mut sizes = readers.into_iter().filter_map(|read| read(head));
    sizes.try_for_each(|(width, height)| check_size(width, height, limit))
}

/// A format whose signature leaves no doubt, and the size if it can be read.
fn signed(head: &[u8]) -> Option<(&'static str, Option<Size>)> {
    let format = match &array_at::<4>(head, 0)? {
        [b'B', b'M', ..] if is_bitmap_header(head.get(14..)?) => {
            return Some(("BMP", bitmap(head.get(14..)?)));
        }
        b"RIFF" if has_at(head, 8, b"WEBP") => "WebP",
        b"8BPS" if has_at(head, 4, b"\0") => "Photoshop",
        b"DDS " if has_at(head, 4, b"|\0\0\0") => "DDS",
        b"qoif" => "QOI",
        _ => return None,
    };
    let size = imagesize::blob_size(head).ok();
    Some((format, size.map(|it| (it.width as u64, it.height as u64))))
}

/// Two numbers in a row, each of `width` bytes.
fn pair(endian: Endian, bytes: &[u8], offset: usize, width: usize) -> Option<Size> {
    let number = |offset| endian.at(bytes, offset, width);
    number(offset).zip(number(offset + width))
}

fn is_bitmap_header(header: &[u8]) -> bool {
    let length = Little.at(header, 0, 4);
    matches!(length, Some(12 | 16 | 40 | 52 | 56 | 64 | 108 | 124))
}

/// `imagesize` knows neither the oldest header nor the negative height of a top-down bitmap.
fn bitmap(header: &[u8]) -> Option<Size> {
    if header.first() == Some(&12) {
        return pair(Little, header, 4, 2);
    }
    let (width, height) = pair(Little, header, 4, 4)?;
    // Pillow takes a height for negative only if its high byte is all ones.
    let is_negative = height >> 24 == 0xFF;
    Some((
        width,
        if is_negative {
            (1 << 32) - height
        } else {
            height
        },
    ))
}

/// A bitmap with no file header.
fn dib(head: &[u8]) -> Option<Size> {
    let depth = Little.at(head, if head.first() == Some(&12) { 10 } else { 14 }, 2)?;
    let is_dib = is_bitmap_header(head) && matches!(depth, 1 | 2 | 4 | 8 | 16 | 24 | 32);
    // Pillow does not open the header of 16 bytes, and FlatBuffers often start like it.
    bitmap(head).filter(|_| is_dib && head.first() != Some(&16))
}

fn tga(head: &[u8]) -> Option<Size> {
    let is_tga = matches!(array_at(head, 1)?, [0 | 1, 1..=3 | 9..=11])
        && matches!(head.get(16)?, 1 | 8 | 16 | 24 | 32);
    pair(Little, head, 12, 2).filter(|_| is_tga)
}

fn pcx(head: &[u8]) -> Option<Size> {
    let ([10, 0 | 2 | 3 | 5, _, 1 | 8], 1..=4) = (array_at(head, 0)?, head.get(65)?) else {
        return None;
    };
    let ((left, top), (right, bottom)) = pair(Little, head, 4, 2).zip(pair(Little, head, 8, 2))?;
    Some((right.checked_sub(left)? + 1, bottom.checked_sub(top)? + 1))
}

/// SGI, Sun raster, Microsoft Paint, Pixar, McIdas, and the bare MPEG video that Pillow opens too.
fn old_format(head: &[u8]) -> Option<Size> {
    let swap = |(height, width)| (width, height);
    match &array_at::<8>(head, 0)? {
        [0x01, 0xDA, _, 1 | 2, 0, 1..=3, ..] => pair(Big, head, 6, 2),
        [0x59, 0xA6, 0x6A, 0x95, ..] => pair(Big, head, 4, 4),
        [b'D', b'a', b'n', b'M', ..] | [b'L', b'i', b'n', b'S', ..] => {
            let words = (0..32).step_by(2).filter_map(|at| Little.at(head, at, 2));
            let checksum = words.fold(0, |sum, word| sum ^ word);
            pair(Little, head, 4, 2).filter(|_| checksum == 0)
        }
        [0x80, 0xE8, 0, 0, ..] if has_at(head, 424, b"\x0E\0\x02\0") => {
            pair(Little, head, 416, 2).map(swap)
        }
        [0, 0, 0, 0, 0, 0, 0, 4] if matches!(Big.at(head, 40, 4)?, 1 | 2 | 4) => {
            pair(Big, head, 32, 4).map(swap)
        }
        [0, 0, 1, 0xB3, ..] => Big.at(head, 4, 3).map(|both| (both >> 12, both & 0xFFF)),
        _ => None,
    }
}

/// A GIMP brush.
fn brush(head: &[u8]) -> Option<Size> {
    let is_brush = matches!(pair(Big, head, 0, 4)?, (20.., 1 | 2));
    let depth = Big.at(head, 16, 4)?;
    pair(Big, head, 8, 4).filter(|_| is_brush && matches!(depth, 1 | 4))
}

/// FLI and FLC.
fn animator(head: &[u8]) -> Option<Size> {
    let is_animation = matches!(array_at(head, 4)?, [0x11 | 0x12, 0xAF])
        && matches!(array_at(head, 14)?, [0 | 3, 0]);
    pair(Little, head, 8, 2).filter(|_| is_animation)
}

fn spider(head: &[u8]) -> Option<Size> {
    let header = SpiderHeader::read(head)?;
    Some((header.word(12)? as u64, header.word(2)? as u64))
}

fn photo_cd(head: &[u8]) -> Option<Size> {
    has_at(head, 2048, b"PCD_").then_some((768, 512))
}

/// SPIDER has no signature, only floating-point numbers that agree with each other.
pub(super) struct SpiderHeader<'a>(Endian, &'a [u8]);

impl<'a> SpiderHeader<'a> {
    fn read(head: &'a [u8]) -> Option<Self> {
        let headers = [Self(Big, head), Self(Little, head)];
        headers.into_iter().find(|it| it.agrees() == Some(true))
    }

    /// Whether `head` starts a stack of pictures, each with a header of its own.
    pub(super) fn is_stack(head: &'a [u8]) -> bool {
        Self::read(head).is_some_and(|it| it.word(24) > Some(0.0) && it.word(27) == Some(0.0))
    }

    fn agrees(&self) -> Option<bool> {
        let length = self.word(22)?;
        Some(self.word(5)? == 1.0 && length != 0.0 && length == self.word(13)? * self.word(23)?)
    }

    /// Counted from 1, as the format does.
    fn word(&self, number: usize) -> Option<f64> {
        let bits = self.0.at(self.1, (number - 1) * 4, 4)?;
        Some(f64::from(f32::from_bits(bits as u32)).trunc())
    }
}
