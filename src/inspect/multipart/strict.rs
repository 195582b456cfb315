//! The small grammar that every framework's parser reads alike, for routes with a rule about files.
//!
//! The scanner can go on after a doubt, so `enforce = false` can let such a form pass.

use super::params::{self, Param};
use super::search::{Mentions, StrayHeaders};

/// Room for the sentence that mail libraries put before or after a form.
const MAX_PROSE: usize = 128;

/// Charsets in which an ASCII name stays as it is, by the start of their names without punctuation.
const ASCII_CHARSETS: &str = "utf8 ascii usascii iso8859 latin windows125 cp125 koi8 shiftjis sjis \
                              windows31j eucjp euckr gbk gb2312 gb18030 big5";

/// Why parsers could find different files in a form. Each message is a sentence for the client.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Doubt {
    #[error("The boundary can be read in several ways; use only letters, digits and hyphens.")]
    Boundary,
    #[error("The Content-Type header names a charset that could change a file's name; use UTF-8.")]
    Charset,
    #[error("The boundary also stands inside the form; choose one that does not.")]
    Mention,
    #[error("A part has a filename parameter inside another parameter.")]
    HiddenName,
    #[error("An empty file lacks the line break before the next delimiter.")]
    ShortFile,
    #[error("The form has content before its first part, or after its last.")]
    OutsideParts,
}

/// Where in a form some bytes stand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Preamble,
    Head,
    Field,
    File,
    Epilogue,
}

#[derive(Debug)]
pub(crate) struct Strict {
    /// The start of the boundary, as far as all parsers agree on it.
    stem: Mentions,
    stem_is_whole: bool,
    /// Set once the current field has mentioned the boundary.
    after_mention: Option<StrayHeaders>,
    /// How much more prose may stand outside the parts. `None` allows anything there.
    prose_room: Option<usize>,
    pub(super) doubt: Option<Doubt>,
}

impl Strict {
    /// `boundary` is what [`boundary`](super::boundary) found in `content_type`.
    pub(crate) fn new(content_type: &[u8], boundary: &[u8], only_prose_outside: bool) -> Self {
        let boundaries = params::parse(content_type).1.filter(|it| it.is("boundary"));
        let length = boundaries.map(|it| agreed_length(&it)).min();
        let stem = boundary.get(..length.unwrap_or(0)).unwrap_or(boundary);
        let mut charsets = params::resembling(content_type, "charset");
        let doubt = if stem.is_empty() || params::may_hide(content_type, "boundary") {
            Some(Doubt::Boundary)
        } else {
            (!charsets.all(|it| keeps_ascii(&it))).then_some(Doubt::Charset)
        };
        Self {
            stem: Mentions::of(stem),
            stem_is_whole: stem == boundary,
            after_mention: None,
            prose_room: only_prose_outside.then_some(MAX_PROSE),
            doubt,
        }
    }

    pub(super) fn note(&mut self, doubt: Doubt) {
        self.doubt.get_or_insert(doubt);
    }

    /// Call at each delimiter, and at the end of a part's headers.
    pub(super) fn next_place(&mut self) {
        self.stem.restart();
        self.after_mention = None;
    }

    /// `is_searched` says that the whole boundary is known not to be inside `piece`, which spares
    /// a large file a second pass.
    pub(super) fn watch(&mut self, piece: &[u8], place: Place, is_searched: bool) {
        let mut rest = piece;
        if self.after_mention.is_none()
            && let Some(end) = self.stem.find(piece, is_searched && self.stem_is_whole)
        {
            // A parser that splits a field there finds no file, unless headers follow.
            match self.stem_is_whole && matches!(place, Place::Field | Place::Epilogue) {
                true => self.after_mention = Some(StrayHeaders::default()),
                false => self.note(Doubt::Mention),
            }
            rest = piece.get(end..).unwrap_or_default();
        }
        let after_mention = self.after_mention.as_mut();
        if after_mention.is_some_and(|headers| headers.are_in(rest)) {
            self.note(Doubt::Mention);
        }
        if let (Place::Preamble | Place::Epilogue, Some(room)) = (place, self.prose_room) {
            self.prose_room = room.checked_sub(piece.len());
            if self.prose_room.is_none() || !piece.iter().all(is_prose) {
                self.note(Doubt::OutsideParts);
            }
        }
    }
}

/// How much of a boundary comes before the first byte that some parser stops at, drops or decodes.
fn agreed_length(param: &Param) -> usize {
    let value = param.value();
    let is_token = !param.is_quoted() && value.first().is_some_and(|&it| params::is_token_byte(it));
    let is_agreed = |byte: &&u8| match is_token {
        true => params::is_token_byte(**byte) && **byte != b'%',
        false => byte.is_ascii() && !br#"\%"<;"#.contains(byte),
    };
    value.iter().take_while(is_agreed).count()
}

/// Django and Starlette decode file names by the request's charset, whichever of Python's it is.
fn keeps_ascii(param: &Param) -> bool {
    let mut name = params::latin1(&param.value()).to_ascii_lowercase();
    name.retain(|c| c.is_ascii_alphanumeric());
    let mut known = ASCII_CHARSETS.split_whitespace();
    param.is("charset") && (name.is_empty() || known.any(|it| name.starts_with(it)))
}

fn is_prose(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || b" \t\r\n.,'-".contains(byte)
}
