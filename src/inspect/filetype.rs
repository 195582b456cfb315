//! What a file is, judged by its content, and whether a route allows that.
//!
//! A [`Sniffer`] watches a file's bytes pass and gives a [`FileType`]; [`Rules`] holds it against
//! a route's lists. Only signatures are compared: nothing is unpacked or decoded. The result does
//! not depend on how the bytes are split, and at most [`HEAD`] of them are kept.
//!
//! The client's name and declared type only choose among kinds that the content leaves open, such
//! as CSV or JSON for text.

mod data;
mod declared;
mod detectable;
mod magic;
mod markup;
mod media;
mod mime;
mod rules;
mod tagged;
#[cfg(test)]
mod tests;
mod text;
mod zip;

use declared::DeclaredType;
pub(crate) use detectable::can_be_detected;
use markup::{Opening, Prolog};
pub(crate) use rules::{Mismatch, Rules};
use tagged::Tags;
use text::Encoding;
use zip::Entries;

use super::slices::{array_at, contains, has_at, take};

/// How much of a file's start is searched for a signature and tested for text.
const HEAD: usize = 4096;

/// The type that a file was found to have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileType {
    exact: &'static str,
    /// What the file is without a closer look: a NumPy array is binary data, and a FLAC file behind
    /// an ID3 tag looks like an MP3. Configs rely on these names, so a list may have either.
    rough: &'static str,
}

impl FileType {
    fn new(mime: &'static str) -> Self {
        Self {
            exact: mime,
            rough: mime,
        }
    }

    fn refined(self, exact: Option<&'static str>) -> Self {
        // A page with scripts must not hide behind another signature.
        let exact = exact.filter(|_| !mime::is_active(self.rough));
        Self {
            exact: exact.unwrap_or(self.exact),
            ..self
        }
    }

    /// The media type; `application/octet-stream` if the content is not recognised.
    pub(crate) fn mime(&self) -> &'static str {
        self.exact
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
    /// Sound, whose kind shows after its tags.
    Tagged(Tags),
    /// No signature. What follows any comments and declarations may show it to be SVG or HTML.
    Unsigned {
        prolog: Prolog,
        is_text: bool,
        exact: Option<&'static str>,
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
                    return FileType::new(self.declared.at_its_word());
                }
                Stage::Head(head) => {
                    let head = std::mem::take(head);
                    self.read_head(&head);
                }
                Stage::Zip(entries) => return FileType::new(entries.finish(&self.declared)),
                Stage::Tagged(tags) => return tagged(tags.finish()),
                Stage::Unsigned {
                    prolog,
                    is_text,
                    exact,
                } => {
                    return unsigned(prolog.finish(), *is_text, &self.declared).refined(*exact);
                }
                Stage::Settled(found) => return *found,
            }
        }
    }

    /// How many bytes are being collected for the first look.
    pub(crate) fn waiting(&self) -> usize {
        match &self.stage {
            Stage::Head(head) => head.len(),
            _ => 0,
        }
    }

    /// Refuses a file that is not settled yet, if no type that it may turn out to be is allowed.
    pub(crate) fn candidates_rule_out(&self, rules: &Rules) -> Option<Mismatch> {
        match self.stage {
            Stage::Zip(_) => rules.rule_out(mime::ZIP, zip::candidates(&self.declared)),
            Stage::Tagged(_) => rules.rule_out(mime::MP3, tagged::CANDIDATES.into_iter()),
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
        if signed == Some(mime::MP3) && head.starts_with(b"ID3") {
            return Stage::Tagged(Tags::default());
        }
        let exact = match encoding {
            Some(_) => data::of_text(head),
            None => magic::closer_look(head, signed, &self.declared),
        };
        if let Some(mime) = signed {
            return Stage::Settled(FileType::new(self.declared.narrow(mime)).refined(exact));
        }
        // Text may quote a PDF's first lines, and a web page must not hide behind them.
        let named_text = encoding.is_some() && self.declared.text_kind().is_some();
        if !named_text && magic::is_pdf_after_junk(head) && !markup::may_be_markup(head) {
            return Stage::Settled(FileType::new(mime::PDF).refined(exact));
        }
        Stage::Unsigned {
            prolog: Prolog::new(encoding.unwrap_or(Encoding::Bytes)),
            is_text: encoding.is_some(),
            exact,
        }
    }

    fn watch(&mut self, bytes: &[u8]) -> Option<FileType> {
        let found = match &mut self.stage {
            Stage::Head(_) => return None,
            Stage::Zip(entries) => FileType::new(entries.push(bytes, &self.declared)?),
            Stage::Tagged(tags) => tagged(tags.push(bytes)?),
            Stage::Unsigned {
                prolog,
                is_text,
                exact,
            } => unsigned(prolog.push(bytes)?, *is_text, &self.declared).refined(*exact),
            Stage::Settled(found) => *found,
        };
        self.stage = Stage::Settled(found);
        Some(found)
    }
}

fn tagged(sound: &'static str) -> FileType {
    FileType::new(mime::MP3).refined(Some(sound))
}

/// The type of a file with no signature.
fn unsigned(opening: Opening, is_text: bool, declared: &DeclaredType) -> FileType {
    let kind = match declared.text_kind() {
        _ if !is_text => mime::UNKNOWN,
        Some(kind) => kind,
        None if opening.declares_xml => mime::XML,
        None => mime::PLAIN,
    };
    FileType::new(opening.overrule(kind))
}
