//! Pictures that are only recognised, so that they do not pass as other files. Several of these
//! formats are text, and the checks are close enough to leave ordinary text alone.

use super::Fault;
use super::fixed::SpiderHeader;
use super::walk::{Start, Tally, Walk, Want, want};
use crate::inspect::slices::Endian::Big;
use crate::inspect::slices::{array_at, contains, has_at};

const PREFIXES: &[(&[u8], &str)] = &[
    (b"\xFF\x4F\xFF\x51", "JPEG 2000"),
    (b"\0\0\0\x0CjP  ", "JPEG 2000"),
    (b"\xFF\x0A", "JPEG XL"),
    (b"\0\0\0\x0CJXL ", "JPEG XL"),
    (b"II\xBC", "JPEG XR"),
    (b"%!PS", "PostScript"),
    (b"\xC5\xD0\xD3\xC6", "PostScript"),
    (b"\xD7\xCD\xC6\x9A\0\0", "WMF"),
    (b"\x76\x2F\x31\x01", "OpenEXR"),
    (b"#?RADIANCE", "Radiance"),
    (b"#?RGBE", "Radiance"),
    (b"icns", "ICNS"),
    (b"BLP1", "BLP"),
    (b"BLP2", "BLP"),
    (b"FTEX", "FTEX"),
    (b"\xB1\x68\xDE\x3A", "DCX"),
    (b"/* XPM */", "XPM"),
    (b"P7 332", "XV thumbnail"),
];

pub(super) fn check(head: &[u8]) -> Result<(), Fault> {
    let prefixed = PREFIXES.iter().find(|(prefix, _)| head.starts_with(prefix));
    let format = match prefixed {
        Some((_, format)) => format,
        None if is_icon(head) => "ICO or CUR",
        None if head.starts_with(b"\x01\0\0\0") && has_at(head, 40, b" EMF") => "EMF",
        None if is_netpbm(head) => "Netpbm",
        None if is_fits(head) => "FITS",
        None if is_plain_xbm(head) => "XBM",
        None if SpiderHeader::is_stack(head) => "SPIDER stack",
        None => return Ok(()),
    };
    Err(Fault::Unmeasured(format))
}

/// With no entries it may be a TGA.
fn is_icon(head: &[u8]) -> bool {
    matches!(array_at(head, 0), Some([0, 0, 1 | 2, 0])) && !has_at(head, 4, b"\0\0")
}

/// As Python has it, with the vertical tab.
fn is_space(byte: &u8) -> bool {
    byte.is_ascii_whitespace() || *byte == 0x0B
}

fn is_netpbm(head: &[u8]) -> bool {
    let length = head.iter().take(6).take_while(|it| !is_space(it)).count();
    let (magic, rest) = head.split_at(length);
    let is_magic = matches!(
        magic,
        [b'P', b'1'..=b'7' | b'f' | b'F'] | b"P0CMYK" | b"PyP" | b"PyRGBA" | b"PyCMYK"
    );
    is_magic && (rest.starts_with(b"\nWIDTH ") || may_start_with_size(rest, head.len()))
}

/// Two whole numbers as Python reads them. A comment may stand anywhere, even within one.
fn may_start_with_size(text: &[u8], head_length: usize) -> bool {
    let (mut numbers, mut is_in_number, mut is_in_comment) = (0, false, false);
    for byte in text {
        match byte {
            _ if is_in_comment => is_in_comment = !matches!(byte, b'\r' | b'\n'),
            b'#' => is_in_comment = true,
            b'0'..=b'9' | b'+' | b'_' => {
                numbers += usize::from(!is_in_number);
                is_in_number = true;
            }
            _ if !is_space(byte) => return false,
            _ if numbers == 2 => return true,
            _ => is_in_number = false,
        }
    }
    numbers == 2 || head_length == super::HEAD
}

fn is_fits(head: &[u8]) -> bool {
    let Some((keyword, card)) = head.split_at_checked(8) else {
        return false;
    };
    keyword.starts_with(b"SIMPLE")
        && keyword.iter().skip(6).all(is_space)
        && card.iter().find(|&it| !is_space(it) && *it != b'=') == Some(&b'T')
}

/// The form that Pillow looked for before it read comments.
fn is_plain_xbm(head: &[u8]) -> bool {
    let start = head.get(..512).unwrap_or(head);
    start.trim_ascii_start().starts_with(b"#define")
        && contains(start, b"_width")
        && contains(start, b"_bits[]")
}

/// A walk through a header of any length, which ends early in nearly every other file.
fn suspect(format: &'static str, length: usize, walk: impl Walk + 'static) -> Start {
    Start {
        format,
        is_certain: false,
        first: want(0, length),
        walk: Box::new(walk),
    }
}

/// Up to and with the first line feed.
fn first_line(bytes: &[u8]) -> &[u8] {
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n');
    lines.next().unwrap_or_default()
}

/// IM, whose header is lines such as `Name: value`, and IM Tools, with lines such as `width 8`.
struct ImLines {
    may_be_im: bool,
    may_be_im_tools: bool,
    has_im_key: bool,
}

impl ImLines {
    const LONGEST: usize = 101;
    #[rustfmt::skip]
    const KEYS: &[&[u8]] = &[
        b"Comment:", b"Date:", b"Digitalization equipment:", b"File size (no of images):", b"Lut:",
        b"Name:", b"Scale (x,y):", b"Image size (x*y):", b"Image type:",
    ];
}

pub(super) fn start_im(head: &[u8]) -> Option<Start> {
    let lines = ImLines {
        may_be_im: true,
        may_be_im_tools: true,
        has_im_key: false,
    };
    let has_line = head.iter().take(100).any(|&byte| byte == b'\n');
    has_line.then(|| suspect("IM", ImLines::LONGEST, lines))
}

impl Walk for ImLines {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        let (line, first) = (first_line(bytes), *bytes.first()?);
        let ends_im = self.may_be_im && self.has_im_key && matches!(first, 0 | 0x1A);
        if ends_im || (self.may_be_im_tools && line.starts_with(b"pixel n8")) {
            return tally.fail(Fault::Unmeasured("IM"));
        }
        if first == b'\r' {
            let returns = line.iter().take_while(|&&byte| byte == b'\r');
            return want(at + returns.count() as u64, Self::LONGEST);
        }
        self.has_im_key |= Self::KEYS.iter().any(|key| line.starts_with(key));
        self.may_be_im &= first.is_ascii_alphabetic() && line.contains(&b':');
        self.may_be_im_tools &=
            first == b'*' || line.iter().find(|it| !it.is_ascii_lowercase()) == Some(&b' ');
        let goes_on = line.ends_with(b"\n") && (self.may_be_im || self.may_be_im_tools);
        want(at + line.len() as u64, Self::LONGEST).filter(|_| goes_on)
    }
}

/// XBM: comments and `#define` lines, then an array of bits.
#[derive(Default)]
struct XbmLines {
    is_in_comment: bool,
    has_width: bool,
}

impl XbmLines {
    /// Pillow takes the rest of a longer line for a new one.
    const LONGEST: usize = 75;
}

pub(super) fn start_xbm(head: &[u8]) -> Option<Start> {
    let openings: [&[u8]; 3] = [b"#define", b"\n#define", b"/*"];
    let may_be_xbm = openings.iter().any(|opening| head.starts_with(opening));
    may_be_xbm.then(|| suspect("XBM", XbmLines::LONGEST, XbmLines::default()))
}

impl Walk for XbmLines {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        let whole = first_line(bytes);
        let spaces = whole.iter().rev().take_while(|it| is_space(it)).count();
        let line = whole.get(..whole.len() - spaces)?;
        if self.is_in_comment || line.starts_with(b"/*") {
            self.is_in_comment = !line.ends_with(b"*/");
        } else if line.starts_with(b"#define ") {
            self.has_width |= contains(line, b"width ");
        } else if self.has_width && line.ends_with(b"_bits[] = {") {
            return tally.fail(Fault::Unmeasured("XBM"));
        } else if !line.is_empty() {
            return None;
        }
        want(at + whole.len() as u64, Self::LONGEST)
    }
}

/// IPTC: a row of fields, which hold a picture if one of them gives its layers.
struct IptcFields;

impl IptcFields {
    const HEADER: usize = 9;
}

pub(super) fn start_iptc(head: &[u8]) -> Option<Start> {
    head.starts_with(b"\x1C")
        .then(|| suspect("IPTC", IptcFields::HEADER, IptcFields))
}

impl Walk for IptcFields {
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want> {
        let length = match array_at(bytes, 0)? {
            [0x1C, 3, 60, _] => return tally.fail(Fault::Unmeasured("IPTC")),
            [0x1C, 1..=9 | 240, _, 0..=127] => Big.at(bytes, 3, 2)?,
            [0x1C, 1..=9 | 240, _, long @ 128..=132] => {
                let width = long - 128;
                u64::from(width) + Big.at(bytes, 5, width.into())?
            }
            _ => return None,
        };
        want(at + 5 + length, Self::HEADER)
    }
}
