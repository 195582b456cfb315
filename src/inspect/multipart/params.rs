//! Header values of the form `kind; key=value; key="value"`.
//!
//! Splitting and unquoting follow python-multipart's `parse_options_header`, quirks included,
//! because a check must hold for the value that the app will see. Where other parsers
//! differ from it, [`Param::short_value`] gives their reading, and [`check`] refuses a header in
//! which they could find a parameter that we do not.

use memchr::{memchr2, memmem};

use super::Malformed;

/// One `key=value` segment, trimmed but still quoted.
pub(super) struct Param<'a> {
    key: &'a [u8],
    /// `None` if the segment has no `=`.
    raw: Option<&'a [u8]>,
}

impl<'a> Param<'a> {
    fn new(segment: &'a [u8]) -> Self {
        let (key, raw) = match split_once(segment, b'=') {
            Some((key, raw)) => (trim(key), Some(trim(raw))),
            None => (segment, None),
        };
        Self { key, raw }
    }

    pub(super) fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key.as_bytes())
    }

    /// Whether this is `key*`, `key*0` or the like, which some parsers merge into `key`.
    pub(super) fn extends(&self, key: &str) -> bool {
        split_once(self.key, b'*')
            .is_some_and(|(stem, _)| stem.eq_ignore_ascii_case(key.as_bytes()))
    }

    pub(super) fn has_value(&self) -> bool {
        self.raw.is_some()
    }

    /// Whether the value has a quote that neither encloses it nor is escaped.
    fn has_raw_quote(&self) -> bool {
        match self.raw.unwrap_or_default() {
            // The last quote may look escaped: browsers send a name that ends in a backslash so.
            [b'"', inner @ .., b'"'] => first_raw_quote(inner).is_some(),
            unquoted => unquoted.contains(&b'"'),
        }
    }

    fn has_backslash_before_quote(&self) -> bool {
        memmem::find(self.raw.unwrap_or_default(), br#"\""#).is_some()
    }

    /// Whether all parsers agree on what this parameter is called and where it ends.
    fn is_regular(&self) -> bool {
        let ends_in_backslash = self.raw.is_some_and(|raw| raw.ends_with(br#"\""#));
        is_token(self.key) && !self.has_raw_quote() && !ends_in_backslash
    }

    /// Whether it is written as browsers write one, with no escape and no stray white space.
    fn is_canonical(&self, segment: &[u8]) -> bool {
        let raw = self.raw.unwrap_or_default();
        let is_plain = match raw {
            [b'"', inner @ .., b'"'] => {
                (self.is("name") || self.is("filename")) && memchr2(b'"', b'\\', inner).is_none()
            }
            _ => is_token(self.key) && is_token(raw),
        };
        is_plain && self.key.len() + 1 + raw.len() == segment.len()
    }

    /// Whether this is `key` or extends it, once any junk around its name is dropped.
    pub(super) fn resembles(&self, key: &str) -> bool {
        let mut words = self.key.split(|&byte| byte == b'*' || !is_token_byte(byte));
        let first = words.find(|word| !word.is_empty());
        first.is_some_and(|word| word.eq_ignore_ascii_case(key.as_bytes()))
    }

    /// Only `\\` and `\"` are escapes: browsers send the backslashes of a path as they are.
    pub(super) fn value(&self) -> Vec<u8> {
        match self.raw.unwrap_or_default() {
            [b'"', inner @ .., b'"'] => unquote(inner),
            unquoted => unquoted.to_vec(),
        }
    }

    pub(super) fn is_quoted(&self) -> bool {
        matches!(self.raw, Some([b'"', ..]))
    }

    /// The value for a parser that stops sooner, if one would. Werkzeug stops at the first closing
    /// quote or, in a value that is not quoted, at the first byte that no token may have.
    pub(super) fn short_value(&self) -> Option<Vec<u8>> {
        let raw = self.raw?;
        match raw.strip_prefix(b"\"") {
            Some(rest) => {
                let end = first_raw_quote(rest).filter(|end| end + 1 < rest.len())?;
                rest.get(..end).map(unquote)
            }
            None => {
                let end = raw.iter().position(|&byte| !is_token_byte(byte))?;
                raw.get(..end).map(<[u8]>::to_vec)
            }
        }
    }
}

/// Refuses a header in which another parser could find a `key` parameter that [`parse`] does not,
/// or could let one run on into the next.
pub(super) fn check(value: &[u8], key: &str) -> Result<(), Malformed> {
    // Django takes every `\"` for an escape, even outside quotes.
    let may_run_on = |param: &Param| param.has_raw_quote() && param.has_backslash_before_quote();
    if !is_regular(value) && (has_more(value, key) || named(value, key).any(|it| may_run_on(&it))) {
        return Err(Malformed::AmbiguousParameter);
    }
    Ok(())
}

/// Like [`check`], but trusts quotes only in a header that is spelled as browsers spell it. Parsers
/// that search for parameters skip one that they cannot read, and look on inside its quotes.
pub(super) fn may_hide(value: &[u8], key: &str) -> bool {
    let is_canonical = |segment| Param::new(segment).is_canonical(segment);
    has_more(value, key) && (value.contains(&b'\t') || !segments(value).skip(1).all(is_canonical))
}

fn has_more(value: &[u8], key: &str) -> bool {
    resembling(value, key).count() > named(value, key).count()
}

fn named<'a>(value: &'a [u8], key: &str) -> impl Iterator<Item = Param<'a>> {
    let parameters = parse(value).1;
    parameters.filter(move |param| param.is(key) || param.extends(key))
}

/// All that some parser could take for a `key` parameter, even inside quotes.
pub(super) fn resembling<'a>(value: &'a [u8], key: &str) -> impl Iterator<Item = Param<'a>> {
    at_every_semicolon(value).filter(move |param| param.resembles(key))
}

/// Whether all parsers split a header into the same parameters.
fn is_regular(value: &[u8]) -> bool {
    let (kind, mut parameters) = parse(value);
    !kind.contains(&b'=') && !kind.contains(&b'"') && parameters.all(|param| param.is_regular())
}

/// The parameters that any parser could find in a header, whose leading kind may be missing.
pub(super) fn all_possible(value: &[u8]) -> impl Iterator<Item = Param<'_>> {
    let ours = || segments(value).map(Param::new);
    let is_regular = ours().all(|param| param.is_regular() || param.key.is_empty());
    let unquoted = at_every_semicolon(value).filter(move |_| !is_regular);
    unquoted.chain(ours())
}

fn at_every_semicolon(value: &[u8]) -> impl Iterator<Item = Param<'_>> {
    value.split(|&byte| byte == b';').map(trim).map(Param::new)
}

/// Splits at each `;` outside quotes, and trims the pieces.
fn segments(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    let is_separator = move |byte: &u8| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            b';' => return !quoted,
            _ => {}
        }
        false
    };
    value.split(is_separator).map(trim)
}

/// The leading kind, such as `form-data`, and the parameters after it.
pub(super) fn parse(value: &[u8]) -> (&[u8], impl Iterator<Item = Param<'_>>) {
    let mut segments = segments(value);
    let kind = segments.next().unwrap_or_default();
    (kind, segments.filter(|s| !s.is_empty()).map(Param::new))
}

/// Where the text after an opening quote has its first quote that is not escaped.
fn first_raw_quote(text: &[u8]) -> Option<usize> {
    let mut escaped = false;
    text.iter().position(|&byte| {
        let is_raw = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        is_raw
    })
}

fn unquote(inner: &[u8]) -> Vec<u8> {
    unescape(&unescape(inner, br"\\"), br#"\""#)
}

/// Drops the backslash from each occurrence of `escape`.
fn unescape(text: &[u8], escape: &[u8; 2]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    let mut from = 0;
    for backslash in memmem::find_iter(text, escape) {
        plain.extend_from_slice(text.get(from..backslash).unwrap_or_default());
        from = backslash + 1;
    }
    plain.extend_from_slice(text.get(from..).unwrap_or_default());
    plain
}

/// UTF-8 if it is valid, else Latin-1, as in Starlette.
pub(super) fn decode(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| latin1(bytes), str::to_owned)
}

pub(super) fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

pub(super) fn is_token(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().copied().all(is_token_byte)
}

pub(super) fn is_token_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte)
}

/// Keeps a value that may be given again, but not changed.
pub(super) fn agree<T: PartialEq>(
    slot: &mut Option<T>,
    value: T,
    conflict: Malformed,
) -> Result<(), Malformed> {
    if slot.as_ref().is_some_and(|earlier| *earlier != value) {
        return Err(conflict);
    }
    *slot = Some(value);
    Ok(())
}

pub(super) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let mut halves = text.splitn(2, |&byte| byte == separator);
    halves.next().zip(halves.next())
}

/// Spaces and tabs only: `trim_ascii` would also take a form feed, which the app keeps.
pub(super) fn trim(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] | [rest @ .., b' ' | b'\t'] = text {
        text = rest;
    }
    text
}
