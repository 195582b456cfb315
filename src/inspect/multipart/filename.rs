//! A file's name: as an app may see it, for checks, and in a form that is safe to show.

use std::collections::HashSet;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode;

use super::params::{self, Param};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FileName {
    /// The readable last component, from `filename*` if there is one. It has no separators or
    /// control characters and is never `.` or `..`, but it may be empty.
    pub(crate) safe: String,
    /// Every non-empty name that an app may see: `filename` exactly as Starlette gives it, then
    /// the decoded `filename*`, then other parsers' readings. A check must hold for all of them.
    pub(crate) seen: Vec<String>,
    /// Only `filename*` is present, so Starlette takes the part for a text field.
    pub(crate) extended_only: bool,
}

impl FileName {
    /// From the values of `filename` and `filename*`, or `None` if there are neither, and from
    /// what other parsers make of them.
    pub(super) fn new(
        plain: impl IntoIterator<Item = String>,
        extended: impl IntoIterator<Item = String>,
        other_readings: impl IntoIterator<Item = String>,
    ) -> Option<Self> {
        let mut seen = Vec::from_iter(plain);
        let extended_only = seen.is_empty();
        for name in extended {
            // .NET puts a non-ASCII name in `filename` like this. It has no dot, so no extension.
            let encoded_word = format!("=?utf-8?B?{}?=", BASE64_STANDARD.encode(&name));
            seen.retain(|plain| *plain != encoded_word);
            seen.push(name);
        }
        if seen.is_empty() {
            return None;
        }
        let safe = seen.iter().rev().find_map(|name| last_component(name));
        seen.extend(other_readings);
        let mut distinct = HashSet::new();
        seen.retain(|name| !name.is_empty() && distinct.insert(name.clone()));
        Some(Self {
            safe: safe.unwrap_or_default(),
            seen,
            extended_only,
        })
    }
}

/// The file name in a raw body's own `Content-Disposition` header.
///
/// No one parser reads this header for the app, so nothing is refused: the leading `attachment`
/// may be missing, and a repeated parameter puts each of its values in [`FileName::seen`].
pub(crate) fn disposition_filename(value: &[u8]) -> Option<FileName> {
    let named = |key| params::all_possible(value).filter(move |param| param.is(key));
    FileName::new(
        named("filename").map(|param| plain(&param)),
        named("filename*")
            .map(|param| extended(&param).unwrap_or_else(|| params::decode(&param.value()))),
        named("filename")
            .chain(named("filename*"))
            .filter_map(|param| short(&param)),
    )
}

/// The name for a parser that stops sooner than Starlette does, if one would.
pub(super) fn short(param: &Param) -> Option<String> {
    let mut name = param.short_value()?;
    if param.is("filename*") {
        name = percent_decode(&name).collect();
    }
    // Simple clients leave `two words.txt` unquoted. Its first word claims no other file type.
    let has_extension = name
        .windows(2)
        .any(|pair| matches!(pair, [b'.', next] if *next != b'.'));
    (param.is_quoted() || has_extension).then(|| params::decode(&name))
}

/// The value of `filename` as Starlette gives it: a full Windows path loses its folders, and any
/// other path keeps them.
pub(super) fn plain(param: &Param) -> String {
    let value = param.value();
    let name = match value.as_slice() {
        [_, b':', b'\\', ..] | [b'\\', b'\\', ..] => value.rsplit(|&byte| byte == b'\\').next(),
        _ => None,
    };
    params::decode(name.unwrap_or(&value))
}

/// The value of `filename*` (RFC 8187); `None` for a charset in which we cannot read the name.
pub(super) fn extended(param: &Param) -> Option<String> {
    let value = param.value();
    let mut fields = value.splitn(3, |&byte| byte == b'\'');
    let (charset, encoded) = match (fields.next(), fields.next(), fields.next()) {
        (Some(charset), Some(_language), Some(encoded)) => (charset, encoded),
        _ => (b"".as_slice(), value.as_slice()),
    };
    let name: Vec<u8> = percent_decode(encoded).collect();
    match charset.to_ascii_lowercase().as_slice() {
        b"" | b"utf-8" | b"utf8" | b"us-ascii" => Some(params::decode(&name)),
        b"iso-8859-1" => Some(params::latin1(&name)),
        _ => None,
    }
}

fn last_component(path: &str) -> Option<String> {
    let component = path.rsplit(['/', '\\']).find(|piece| !piece.is_empty())?;
    let name = component.replace(is_control, "");
    (!matches!(name.as_str(), "" | "." | "..")).then_some(name)
}

/// Includes Unicode's line separators, and the direction overrides that can disguise an extension.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
