//! Tells documents from plain zips by the names of their entries, as these pass by.
//!
//! The walk goes from one entry's header to the next and passes over the data between, so the
//! entries of a zip inside the zip are never taken for its own.

use super::declared::DeclaredType;
use super::{array_at, has_at, mime, take};

/// The signature of an entry's header.
pub(super) const ENTRY: &[u8] = b"PK\x03\x04";
/// The signature of the directory that follows the last entry.
const DIRECTORY: &[u8] = b"PK\x01\x02";
/// The length of a header up to the name.
const FIXED: usize = 30;
/// How much of a header is kept. The names that matter are short.
const LONGEST_HEADER: usize = 1024;
/// How much of the `mimetype` entry is kept.
const LONGEST_MIMETYPE: usize = 80;
/// The longest data descriptor and the signature after it.
const TRAIL: usize = 28;

/// Types that state themselves in an entry named `mimetype`.
const SELF_NAMED: &[&str] = &[
    mime::EPUB,
    // Each template stands before the type whose name its own starts with.
    "application/vnd.oasis.opendocument.text-template",
    "application/vnd.oasis.opendocument.text",
    "application/vnd.oasis.opendocument.spreadsheet-template",
    "application/vnd.oasis.opendocument.spreadsheet",
    "application/vnd.oasis.opendocument.presentation-template",
    "application/vnd.oasis.opendocument.presentation",
    "application/vnd.oasis.opendocument.graphics-template",
    "application/vnd.oasis.opendocument.graphics",
];

/// Every type that a zip may turn out to be.
pub(super) fn candidates(declared: &DeclaredType) -> impl Iterator<Item = &'static str> {
    [mime::ZIP, mime::DOCX, mime::XLSX, mime::PPTX]
        .map(|container| declared.narrow(container))
        .into_iter()
        .chain(SELF_NAMED.iter().copied())
}

/// Whether `mime` is a document that is told from a plain zip by its entries.
pub(super) fn is_document(mime: &str) -> bool {
    [mime::DOCX, mime::XLSX, mime::PPTX].contains(&mime) || SELF_NAMED.contains(&mime)
}

/// Walks the entries of a zip, from its first byte.
#[derive(Debug, Default)]
pub(super) struct Entries {
    /// The start of the header being read.
    header: Vec<u8>,
    /// How many of that header's bytes have passed.
    header_passed: usize,
    /// The data being passed over, if a header is not being read.
    data: Option<Data>,
    seen: Seen,
}

#[derive(Debug)]
enum Data {
    Sized {
        left: u64,
    },
    /// The size is in a descriptor after the data, since the writer could not seek back.
    Streamed {
        passed: u64,
        trail: [u8; TRAIL],
    },
}

impl Entries {
    /// Returns the type once the names show a document, or the entries end.
    pub(super) fn push(
        &mut self,
        mut bytes: &[u8],
        declared: &DeclaredType,
    ) -> Option<&'static str> {
        while !bytes.is_empty() {
            if self.data.is_some() {
                self.pass_data(&mut bytes);
            } else if self.read_header(&mut bytes).is_none() || self.seen.document().is_some() {
                return Some(self.finish(declared));
            }
        }
        None
    }

    /// The type, by the names seen so far.
    pub(super) fn finish(&self, declared: &DeclaredType) -> &'static str {
        let found = self
            .seen
            .document()
            .or_else(|| self.seen.repacked(declared));
        declared.narrow(found.unwrap_or(mime::ZIP))
    }

    /// Reads some of a header. `None` if there is no further entry to follow.
    fn read_header(&mut self, bytes: &mut &[u8]) -> Option<()> {
        let mut piece = take(bytes, self.header_length() - self.header_passed);
        self.header_passed += piece.len();
        let room = LONGEST_HEADER - self.header.len();
        self.header.extend_from_slice(take(&mut piece, room));
        if self.header_passed >= FIXED && !self.header.starts_with(ENTRY) {
            return None;
        }
        if self.header_passed == self.header_length() {
            let mut rest = self.header.get(FIXED..)?;
            self.seen.entry(take(&mut rest, self.field(26)));
            self.data = Some(self.data_after(rest)?);
            self.header.clear();
            self.header_passed = 0;
        }
        Some(())
    }

    fn header_length(&self) -> usize {
        if self.header_passed < FIXED {
            FIXED
        } else {
            FIXED + self.field(26) + self.field(28)
        }
    }

    fn field(&self, offset: usize) -> usize {
        array_at(&self.header, offset).map_or(0, |field| u16::from_le_bytes(field).into())
    }

    fn data_after(&self, extra: &[u8]) -> Option<Data> {
        const HAS_DESCRIPTOR: usize = 1 << 3;
        if self.field(6) & HAS_DESCRIPTOR != 0 {
            return Some(Data::Streamed {
                passed: 0,
                trail: [0; TRAIL],
            });
        }
        let left = match u32::from_le_bytes(array_at(&self.header, 18)?) {
            u32::MAX => zip64_size(extra)?,
            size => size.into(),
        };
        Some(Data::Sized { left })
    }

    fn pass_data(&mut self, bytes: &mut &[u8]) {
        match &mut self.data {
            None => {}
            Some(Data::Sized { left }) => {
                let piece = take(bytes, usize::try_from(*left).unwrap_or(usize::MAX));
                self.seen.data(piece);
                *left -= piece.len() as u64;
                if *left == 0 {
                    self.data = None;
                }
            }
            Some(Data::Streamed { passed, trail }) => {
                // Stop wherever a signature could end.
                let step = match trail {
                    [.., b'P'] | [.., b'P', b'K'] | [.., b'P', b'K', _] => 1,
                    _ => memchr::memmem::find(bytes, b"PK").map_or(bytes.len(), |at| at + 2),
                };
                let piece = take(bytes, step);
                self.seen.data(piece);
                *passed += piece.len() as u64;
                slide(trail, piece);
                if let Some(signature) = signature_after_descriptor(trail, *passed) {
                    self.header.extend_from_slice(signature);
                    self.header_passed = signature.len();
                    self.data = None;
                }
            }
        }
    }
}

/// Keeps in `trail` the last bytes of itself followed by `piece`.
fn slide(trail: &mut [u8; TRAIL], piece: &[u8]) {
    trail.rotate_left(piece.len().min(TRAIL));
    for (slot, byte) in trail.iter_mut().rev().zip(piece.iter().rev()) {
        *slot = *byte;
    }
}

/// The signature that `trail` ends with, if the descriptor before it gives the size of the data.
fn signature_after_descriptor(trail: &[u8; TRAIL], passed: u64) -> Option<&'static [u8]> {
    let signature = [ENTRY, DIRECTORY]
        .into_iter()
        .find(|signature| trail.ends_with(signature))?;
    let narrow = u64::from(u32::from_le_bytes(array_at(trail, TRAIL - 12)?));
    let wide = u64::from_le_bytes(array_at(trail, TRAIL - 20)?);
    // A descriptor has sizes of 4 or of 8 bytes, and may have a signature of its own.
    [(narrow, 12), (narrow, 16), (wide, 20), (wide, 24)]
        .into_iter()
        .any(|(size, descriptor)| passed.checked_sub(descriptor + 4) == Some(size))
        .then_some(signature)
}

/// The compressed size in a header's zip64 extra field.
fn zip64_size(mut extra: &[u8]) -> Option<u64> {
    while !has_at(extra, 0, b"\x01\0") {
        let length = usize::from(u16::from_le_bytes(array_at(extra, 2)?));
        extra = extra.get(4 + length..)?;
    }
    array_at(extra, 12).map(u64::from_le_bytes)
}

/// The telling entries that have passed.
#[derive(Debug, Default)]
struct Seen {
    content_types: bool,
    /// The Office type whose main part has passed.
    main_part: Option<&'static str>,
    odf_content: bool,
    epub_container: bool,
    /// The first bytes of the `mimetype` entry, as they are stored.
    mimetype: Option<Vec<u8>>,
    in_mimetype: bool,
}

impl Seen {
    fn entry(&mut self, name: &[u8]) {
        // Some Windows libraries write backslashes, and Office ignores case.
        let name = String::from_utf8_lossy(name)
            .to_ascii_lowercase()
            .replace('\\', "/");
        self.in_mimetype = name == "mimetype";
        match name.as_str() {
            "mimetype" => self.mimetype = Some(Vec::new()),
            "content.xml" => self.odf_content = true,
            "meta-inf/container.xml" => self.epub_container = true,
            "[content_types].xml" => self.content_types = true,
            "xl/workbook.xml" | "xl/workbook.bin" => self.main_part = Some(mime::XLSX),
            "ppt/presentation.xml" => self.main_part = Some(mime::PPTX),
            // Word on the web numbers it: `document2.xml`.
            _ if name.starts_with("word/document") && name.ends_with(".xml") => {
                self.main_part = Some(mime::DOCX);
            }
            _ => {}
        }
    }

    fn data(&mut self, mut piece: &[u8]) {
        if let (true, Some(kept)) = (self.in_mimetype, &mut self.mimetype) {
            kept.extend_from_slice(take(&mut piece, LONGEST_MIMETYPE - kept.len()));
        }
    }

    fn document(&self) -> Option<&'static str> {
        self.main_part.filter(|_| self.content_types).or_else(|| {
            let stated = self.mimetype.as_ref()?;
            let mut kinds = SELF_NAMED.iter().copied();
            kinds.find(|kind| stated.starts_with(kind.as_bytes()) && self.has_parts_of(kind))
        })
    }

    /// A document packed by a general zip tool, which compressed `mimetype` so that it is unread.
    fn repacked(&self, declared: &DeclaredType) -> Option<&'static str> {
        self.mimetype.as_ref()?;
        [declared.at_its_word(), mime::EPUB]
            .into_iter()
            .find(|kind| SELF_NAMED.contains(kind) && self.has_parts_of(kind))
    }

    fn has_parts_of(&self, kind: &str) -> bool {
        match kind {
            mime::EPUB => self.epub_container,
            _ => self.odf_content,
        }
    }
}
