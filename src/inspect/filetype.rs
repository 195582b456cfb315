//! What a file is, judged by its content, and whether a route allows that.
//!
//! A [`Sniffer`] watches a file's bytes pass and gives a [`FileType`]; [`Rules`] holds it against
//! a route's lists. Only signatures are compared: nothing is unpacked or decoded. The result does
//! not depend on how the bytes are split, and at most [`HEAD`] of them are kept.
//!
//! The client's name and declared type only choose among kinds that the content leaves open, such
//! as CSV or JSON for text.

mod declared;
mod magic;
mod markup;
mod media;
mod mime;
mod rules;
#[cfg(test)]
mod tests;
mod text;
mod zip;

use declared::DeclaredType;
use markup::{Opening, Prolog};
pub(crate) use rules::{Mismatch, Rules};
use text::Encoding;
use zip::Entries;

/// How much of a file's start is searched for a signature and tested for text.
const HEAD: usize = 4096;

/// The type that a file was found to have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileType(&'static str);

impl FileType {
    /// The media type; `application/octet-stream` if the content is not recognised.
    pub(crate) fn mime(&self) -> &'static str {
        self.0
    }
}

/// Finds the type of one file from its bytes, in order.
#[derive(Debug)]
pub(crate) struct Sniffer {
    declared: DeclaredType,
    stage: Stage,
}

#[derive(Debug)]
enum Stage {
    /// Collecting the first [`HEAD`] bytes.
    Head(Vec<u8>),
    /// A zip, whose entry names may show it to be a document.
    Zip(Entries),
    /// No signature. What follows any comments and declarations may show it to be SVG or HTML.
    Unsigned {
        prolog: Prolog,
        is_text: bool,
    },
    Settled(FileType),
}

impl Sniffer {
    /// Starts on a file with the name and `Content-Type` that the client gave it.
    pub(crate) fn new(name: Option<&str>, declared_type: Option<&str>) -> Self {
        Self {
            declared: DeclaredType::new(name, declared_type),
            stage: Stage::Head(Vec::new()),
        }
    }

    /// Takes the next bytes. Returns the type once no later byte can change it.
    pub(crate) fn push(&mut self, mut bytes: &[u8]) -> Option<FileType> {
        if let Stage::Head(head) = &mut self.stage {
            head.extend_from_slice(take(&mut bytes, HEAD - head.len()));
            if head.len() < HEAD {
                return None;
            }
            let head = std::mem::take(head);
            self.read_head(&head);
        }
        self.watch(bytes)
    }

    /// The type of a file that has ended.
    pub(crate) fn finish(mut self) -> FileType {
        loop {
            match &mut self.stage {
                // An empty file has no content to disguise.
                Stage::Head(head) if head.is_empty() => {
                    return FileType(self.declared.at_its_word());
                }
                Stage::Head(head) => {
                    let head = std::mem::take(head);
                    self.read_head(&head);
                }
                Stage::Zip(entries) => return FileType(entries.finish(&self.declared)),
                Stage::Unsigned { prolog, is_text } => {
                    return unsigned(prolog.finish(), *is_text, &self.declared);
                }
                Stage::Settled(found) => return *found,
            }
        }
    }

    /// Refuses a file that is not settled yet, if no type that it may turn out to be is allowed.
    pub(crate) fn candidates_rule_out(&self, rules: &Rules) -> Option<Mismatch> {
        match self.stage {
            Stage::Zip(_) => rules.rule_out(FileType(mime::ZIP), zip::candidates(&self.declared)),
            _ => None,
        }
    }

    /// Leaves [`Stage::Head`], and shows the head to the stage that follows.
    fn read_head(&mut self, head: &[u8]) {
        self.stage = self.stage_after(head);
        self.watch(head);
    }

    fn stage_after(&self, head: &[u8]) -> Stage {
        if head.starts_with(zip::ENTRY) {
            return Stage::Zip(Entries::default());
        }
        // Text is tested first, since short signatures also begin ordinary words: "BMI,age".
        let encoding = Encoding::of_text(head);
        let signed = match encoding {
            Some(_) => magic::of_text(head),
            None => magic::of_binary(head, &self.declared),
        };
        if let Some(mime) = signed {
            return Stage::Settled(FileType(self.declared.narrow(mime)));
        }
        // Text may quote a PDF's first lines, and a web page must not hide behind them.
        let named_text = encoding.is_some() && self.declared.text_kind().is_some();
        if !named_text && magic::is_pdf_after_junk(head) && !markup::may_be_markup(head) {
            return Stage::Settled(FileType(mime::PDF));
        }
        Stage::Unsigned {
            prolog: Prolog::new(encoding.unwrap_or(Encoding::Bytes)),
            is_text: encoding.is_some(),
        }
    }

    fn watch(&mut self, bytes: &[u8]) -> Option<FileType> {
        let found = match &mut self.stage {
            Stage::Head(_) => return None,
            Stage::Zip(entries) => FileType(entries.push(bytes, &self.declared)?),
            Stage::Unsigned { prolog, is_text } => {
                unsigned(prolog.push(bytes)?, *is_text, &self.declared)
            }
            Stage::Settled(found) => *found,
        };
        self.stage = Stage::Settled(found);
        Some(found)
    }
}

/// The type of a file with no signature.
fn unsigned(opening: Opening, is_text: bool, declared: &DeclaredType) -> FileType {
    let kind = match declared.text_kind() {
        _ if !is_text => mime::UNKNOWN,
        Some(kind) => kind,
        None if opening.declares_xml => mime::XML,
        None => mime::PLAIN,
    };
    FileType(opening.overrule(kind))
}

/// Splits up to `most` bytes off the front of `bytes`.
fn take<'a>(bytes: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (front, rest) = bytes.split_at(most.min(bytes.len()));
    *bytes = rest;
    front
}

/// Whether `bytes` has `pattern` at `offset`.
fn has_at(bytes: &[u8], offset: usize, pattern: &[u8]) -> bool {
    bytes
        .get(offset..)
        .is_some_and(|rest| rest.starts_with(pattern))
}

/// The `N` bytes at `offset`, if they are there.
fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

fn contains(bytes: &[u8], pattern: &[u8]) -> bool {
    memchr::memmem::find(bytes, pattern).is_some()
}
