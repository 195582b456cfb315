//! The reference that the app gets in place of a body. No I/O, no clock.
//!
//! A [`Manifest`] keeps all of a body except the content of its files, so that together with the
//! stored files it gives back the client's exact bytes. See `docs/reference/manifest.md`.

#[cfg(test)]
mod tests;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::{Bytes, BytesMut};
use serde::Serialize;

use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::inspect::Piece;
use crate::inspect::multipart::PartHead;
use crate::inspect::part::Findings;

/// The most text that one request may keep in memory.
const MAX_TEXT: usize = 16 * 1024 * 1024;
/// Charged for each part, so that empty parts are bounded too.
const PART_COST: usize = 512;

/// What a store must do to keep the files of a body. Files are numbered from 0.
#[derive(Debug)]
pub(crate) enum Write {
    NextFile,
    Data(Bytes),
}

/// A stretch of the original body.
#[derive(Debug)]
pub(crate) enum Segment {
    Text(Bytes),
    File(usize),
}

/// Where the app finds a stored file.
#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Location {
    Disk {
        path: String,
    },
    /// On Azure, `bucket` is the container and `key` is the blob's name.
    Object {
        bucket: String,
        key: String,
        url: String,
    },
}

/// The request that a manifest is valid for.
#[derive(Serialize)]
pub(crate) struct Subject<'a> {
    pub(crate) expires: u64,
    pub(crate) method: &'a str,
    pub(crate) target: &'a str,
    pub(crate) content_type: Option<String>,
}

#[derive(Clone, Default)]
pub(crate) struct Manifest {
    multipart: bool,
    parts: Vec<Part>,
    /// Framing that no part has followed yet; in the end, the tail.
    framing: BytesMut,
    files: usize,
    size: u64,
    text: usize,
}

#[derive(Clone)]
struct Part {
    framing: Bytes,
    head: PartHead,
    /// Empty for a file.
    value: BytesMut,
    size: u64,
    findings: Findings,
}

impl Manifest {
    pub(crate) fn new(multipart: bool) -> Self {
        Self {
            multipart,
            ..Self::default()
        }
    }

    /// Takes in the next piece of the body, and hands back what belongs in the store.
    pub(crate) fn add(&mut self, piece: Piece) -> Result<Option<Write>, Rejection> {
        let mut write = None;
        match (piece, self.parts.last_mut()) {
            (Piece::Framing(bytes), _) => {
                self.size += bytes.len() as u64;
                self.text += bytes.len();
                self.framing.extend_from_slice(&bytes);
            }
            (Piece::Start(head), _) => {
                self.text += PART_COST + json_size(head.name.as_bytes());
                if head.file.is_some() {
                    self.files += 1;
                    write = Some(Write::NextFile);
                }
                self.parts.push(Part {
                    framing: self.framing.split().freeze(),
                    head,
                    value: BytesMut::new(),
                    size: 0,
                    findings: Findings::default(),
                });
            }
            (Piece::Content(bytes), Some(part)) => {
                self.size += bytes.len() as u64;
                part.size += bytes.len() as u64;
                if part.head.file.is_some() {
                    return Ok(Some(Write::Data(bytes)));
                }
                self.text += json_size(&bytes);
                part.value.extend_from_slice(&bytes);
            }
            (Piece::End(findings), Some(part)) => part.findings = findings,
            (Piece::Content(_) | Piece::End(_), None) => {}
        }
        if self.text > MAX_TEXT {
            let detail = "The fields and part headers of the form are larger than 16 MiB in all.";
            return Err(Code::FieldTooLarge.because(detail).limit(MAX_TEXT as u64));
        }
        Ok(write)
    }

    /// Counts content of the current file that is in the store already.
    pub(crate) fn add_stored(&mut self, size: u64) {
        if let Some(part) = self.parts.last_mut() {
            part.size += size;
            self.size += size;
        }
    }

    pub(crate) fn files(&self) -> usize {
        self.files
    }

    /// Each part: the framing before it, its head, and its value if it is a text field.
    pub(crate) fn parts(&self) -> impl Iterator<Item = (&[u8], &PartHead, &[u8])> {
        let parts = self.parts.iter();
        parts.map(|part| (&*part.framing, &part.head, &*part.value))
    }

    /// The framing after the last part.
    pub(crate) fn tail(&self) -> &[u8] {
        &self.framing
    }

    /// The size of the original body.
    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// The original body, in order.
    pub(crate) fn into_segments(self) -> Vec<Segment> {
        let mut segments = Vec::new();
        let mut files = 0..;
        for part in self.parts {
            segments.push(Segment::Text(part.framing));
            segments.extend(match part.head.file {
                Some(_) => files.next().map(Segment::File),
                None => Some(Segment::Text(part.value.freeze())),
            });
        }
        segments.push(Segment::Text(self.framing.freeze()));
        segments
    }

    /// `locations` has one entry for each file, in order.
    pub(crate) fn to_json(&self, id: Id, subject: Subject<'_>, locations: Vec<Location>) -> Bytes {
        let mut locations = locations.into_iter();
        let parts = self.parts.iter().map(|part| PartJson {
            name: self.multipart.then_some(&part.head.name),
            content_type: part.head.content_type.as_deref(),
            content: match (&part.head.file, std::str::from_utf8(&part.value)) {
                (None, Ok(value)) => Content::Text { value },
                (None, Err(_)) => Content::Binary {
                    value_base64: BASE64_STANDARD.encode(&part.value),
                },
                (Some(file), _) => Content::File {
                    filename: (self.multipart || !file.safe.is_empty()).then_some(&file.safe),
                    extended_filename_only: self.multipart && file.extended_only,
                    size: part.size,
                    location: locations.next(),
                    detected_type: part.findings.detected_type,
                    sha256: part.findings.sha256.as_deref(),
                },
            },
            head: BASE64_STANDARD.encode(&part.framing),
        });
        let document = Document {
            version: 1,
            id: id.as_str(),
            subject,
            size: self.size,
            multipart: self.multipart,
            parts: parts.collect(),
            tail: BASE64_STANDARD.encode(&self.framing),
        };
        serde_json::to_vec(&document).unwrap_or_default().into()
    }
}

/// Escapes count, or a manifest could be six times its bound.
fn json_size(text: &[u8]) -> usize {
    let size = |byte: &u8| match byte {
        b'"' | b'\\' | b'\t' | b'\n' | b'\r' => 2,
        0..0x20 => 6,
        _ => 1,
    };
    text.iter().map(size).sum()
}

#[derive(Serialize)]
struct Document<'a> {
    version: u8,
    id: &'a str,
    #[serde(flatten)]
    subject: Subject<'a>,
    size: u64,
    multipart: bool,
    parts: Vec<PartJson<'a>>,
    tail: String,
}

#[derive(Serialize)]
struct PartJson<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    content_type: Option<&'a str>,
    #[serde(flatten)]
    content: Content<'a>,
    head: String,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Content<'a> {
    Text {
        value: &'a str,
    },
    Binary {
        value_base64: String,
    },
    File {
        #[serde(skip_serializing_if = "Option::is_none")]
        filename: Option<&'a str>,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        extended_filename_only: bool,
        size: u64,
        #[serde(flatten)]
        location: Option<Location>,
        detected_type: Option<&'a str>,
        #[serde(skip_serializing_if = "Option::is_none")]
        sha256: Option<&'a str>,
    },
}
