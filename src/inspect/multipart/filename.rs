//! A file's name: as an app may see it, for checks, and in a form that is safe to show.

use std::collections::HashSet;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode;

use super::params::{self, Param};

/// Django shortens a longer name.
const LONGEST: usize = 255;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct FileName {
    /// The readable last component, from `filename*` if there is one. It has no separators or
    /// control characters and is never `.` or `..`, but it may be empty.
    pub(crate) safe: String,
    /// Every non-empty name that an app may see: `filename` exactly as Starlette gives it, then
    /// the decoded `filename*`, then other parsers' readings. A check must hold for all of them.
    pub(crate) seen: Vec<String>,
    /// Only `filename*` is present, so Starlette takes the part for a text field.
    pub(crate) extended_only: bool,
    /// Some framework could give the file an extension that `safe` does not have.
    pub(crate) is_unclear: bool,
}

impl FileName {
    /// From the values of `filename` and `filename*`, or `None` if there are neither, and from
    /// what other parsers make of them. `is_plain` is [`is_plain`] for all the parameters.
    pub(super) fn new(
        plain: impl IntoIterator<Item = String>,
        extended: impl IntoIterator<Item = String>,
        other_readings: impl IntoIterator<Item = String>,
        is_plain: bool,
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
        let safe = safe.unwrap_or_default();
        let is_partly_empty =
            seen.iter().any(String::is_empty) && seen.iter().any(|it| !it.is_empty());
        seen.extend(other_readings);
        let fits = |name: &String| keeps_extension(name) && same_extension(name, &safe);
        let is_unclear = !is_plain || is_partly_empty || !seen.iter().all(fits);
        let shortened: Vec<_> = seen.iter().filter_map(|it| shortened(it)).collect();
        seen.extend(shortened);
        let mut distinct = HashSet::new();
        seen.retain(|name| !name.is_empty() && distinct.insert(name.clone()));
        Some(Self {
            safe,
            seen,
            extended_only,
            is_unclear,
        })
    }

    /// Takes in the names from another header of the same request.
    pub(crate) fn merged(mut self, other: Self) -> Self {
        self.is_unclear |= other.is_unclear || !same_extension(&other.safe, &self.safe);
        self.seen.extend(other.seen);
        self
    }
}

/// The file name in a raw body's own `Content-Disposition` header.
///
/// No one parser reads this header for the app, so nothing is refused: the leading `attachment`
/// may be missing, and a repeated parameter puts each of its values in [`FileName::seen`].
pub(crate) fn disposition_filename(value: &[u8]) -> Option<FileName> {
    let named = |key| params::all_possible(value).filter(move |param| param.is(key));
    // Simple clients leave `two words.txt` unquoted, and its first word claims no other type.
    let short = |param: Param| short(&param).filter(|it| param.is_quoted() || has_extension(it));
    let is_plain = params::all_possible(value).all(|param| is_plain(&param));
    // A name in pieces is a name all the same, though an unclear one.
    let in_pieces = (!is_plain && named("filename").next().is_none()).then(String::new);
    FileName::new(
        named("filename")
            .map(|param| plain(&param))
            .chain(in_pieces),
        named("filename*")
            .map(|param| extended(&param).unwrap_or_else(|| params::decode(&param.value()))),
        named("filename")
            .chain(named("filename*"))
            .filter_map(short),
        is_plain,
    )
}

/// The name for a parser that stops sooner than Starlette does, if one would.
pub(super) fn short(param: &Param) -> Option<String> {
    let mut name = param.short_value()?;
    if param.is("filename*") {
        name = percent_decode(&name).collect();
    }
    Some(params::decode(&name))
}

/// Of a long name, Django is sure to keep only the last extension, and so not `.tar.gz`.
fn shortened(name: &str) -> Option<String> {
    let (_, extension) = name.rsplit_once('.').filter(|_| name.len() > LONGEST)?;
    Some(format!("_.{extension}"))
}

fn has_extension(name: &str) -> bool {
    name.trim_end_matches('.').contains('.')
}

/// False for a parameter that spells a file's name in a way that parsers decode differently.
pub(super) fn is_plain(param: &Param) -> bool {
    if !param.is("filename") && !param.is("filename*") {
        return !param.resembles("filename");
    }
    let value = param.value().to_ascii_lowercase();
    if param.is("filename") {
        // Django reads on past a quote that follows a backslash, and Werkzeug keeps the folders of
        // a Windows path.
        !value.ends_with(b"\\") && keeps_extension(&params::decode(&value))
    } else {
        let charsets: [&[u8]; 3] = [b"utf-8'", b"iso-8859-1'", b"us-ascii'"];
        let rest = charsets.iter().find_map(|it| value.strip_prefix(*it));
        let name = rest.and_then(|it| params::split_once(it, b'\''));
        let has_name = name.is_some_and(|(_language, name)| !name.is_empty());
        has_name && !param.is_quoted() && !value.contains(&b'"')
    }
}

/// Whether a name ends the same after a framework has tidied it. Django undoes HTML entities, drops
/// what cannot be printed and shortens a long name; others undo backslashes or brackets.
fn keeps_extension(name: &str) -> bool {
    // A name of nothing but dots has no extension that shortening would keep.
    if name.matches(['.', '&']).count() > LONGEST / 2 {
        return false;
    }
    let (has_dot, ending) = name
        .rsplit_once('.')
        .map_or((false, name), |it| (true, it.1));
    if ending.contains("&#") || ending.contains("&period;") {
        return false;
    }
    let is_no_extension = !has_dot
        || ending.trim_end().contains(' ')
        || ending.contains(is_lasting_letter)
        || !ending.contains(|c: char| c.is_ascii_alphanumeric());
    let is_kept = |byte| matches!(byte, b' '..=b'~') && !br#"&\>""#.contains(&byte);
    is_no_extension || ending.bytes().all(is_kept)
}

/// A letter beyond ASCII that is old enough for every Python to print it.
fn is_lasting_letter(c: char) -> bool {
    let is_old = matches!(c, 'À'..='\u{7ff}' | 'ぁ'..='\u{9fa5}' | '가'..='힣');
    (is_old && c.is_alphabetic()) || matches!(c, '\u{300}'..='\u{36f}')
}

/// Whether `name` has the extension of `shown`, or none.
fn same_extension(name: &str, shown: &str) -> bool {
    fn extension(name: &str) -> Option<&str> {
        let ending = name.rsplit_once('.')?.1;
        let is_word = !ending.is_empty() && ending.bytes().all(|it| it.is_ascii_alphanumeric());
        is_word.then_some(ending)
    }
    extension(name)
        .is_none_or(|own| extension(shown).is_some_and(|it| own.eq_ignore_ascii_case(it)))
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
