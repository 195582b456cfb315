//! From a path to the file's tables: reads the bytes, decodes them and parses the TOML.

use std::borrow::Cow;
use std::io::ErrorKind;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::diagnostics::{ConfigError, Diagnostics, Invalid};
use super::file::{self, File};
use super::read::Reader;
use super::source::Source;
use super::variables::Variables;

/// Reads a file, whatever editor saved it.
pub(super) fn from_path(path: &Path) -> Result<Source, ConfigError> {
    let name = path.display().to_string();
    let unreadable = |error: std::io::Error| {
        let hint = match error.kind() {
            ErrorKind::NotFound => "name the file with -c, or write one with `spoolgate init`",
            _ => "the config must be a file that this user can read",
        };
        Invalid::new(format!("cannot read {name}: {error}"), hint)
    };
    let bytes = std::fs::read(path).map_err(unreadable)?;
    let mut dir = std::path::absolute(path).map_err(unreadable)?;
    dir.pop();

    let (text, is_lossy) = decode(&bytes);
    let source = Source::new(&name, &text, dir);
    let damage = |c| c == '\0' || (is_lossy && c == char::REPLACEMENT_CHARACTER);
    let Some((start, bad)) = source.text.match_indices(damage).next() else {
        return Ok(source);
    };
    let mut diagnostics = Diagnostics::new(&source);
    let invalid = Invalid::new(
        "this is not valid UTF-8 or UTF-16 text",
        "save the file with the encoding UTF-8",
    );
    diagnostics.error(start..start + bad.len(), invalid);
    Err(diagnostics.into_error())
}

/// Stands in for the file when there are only flags.
pub(super) fn empty() -> Result<Source, ConfigError> {
    let dir = std::env::current_dir().map_err(|error| {
        let message = format!("cannot find the current folder: {error}");
        Invalid::new(message, "change to a folder that exists")
    })?;
    Ok(Source::new("", "", dir))
}

/// The text, and whether a byte had to be replaced.
fn decode(bytes: &[u8]) -> (Cow<'_, str>, bool) {
    // TOML starts with an ASCII character, so a zero beside it marks UTF-16 that has no BOM.
    let encoding = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => encoding_rs::UTF_16LE,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    encoding.decode_without_bom_handling(bytes)
}

/// Reads the whole file, unless it is not TOML at all.
pub(super) fn document(
    source: &Source,
    diagnostics: &mut Diagnostics<'_>,
) -> Option<(File, Variables)> {
    let (root, errors) = DeTable::parse_recoverable(&source.text);
    if errors.is_empty() {
        let mut root = Spanned::new(root.span(), DeValue::Table(root.into_inner()));
        let mut variables = Variables::default();
        variables.fill_in(&mut root, &|name| std::env::var(name), diagnostics);
        let file = Reader::new(&file::places(), &variables, diagnostics).table(&root)?;
        return Some((file, variables));
    }
    // One slip often trips the parser several times, so a line gets one error.
    let mut lines = std::collections::HashSet::new();
    for error in errors {
        let span = error.span().unwrap_or_default();
        if lines.insert(source.locate(&span).line) {
            let hint = syntax_hint(error.message(), source.line(&span));
            diagnostics.error(span, Invalid::new(error.message(), hint));
        }
    }
    None
}

fn syntax_hint(message: &str, line: &str) -> Cow<'static, str> {
    let bare_value = line.split_once('=').and_then(|(key, value)| {
        let value = value.split('#').next()?.trim();
        let is_bare = !value.is_empty() && !value.contains(['"', '\'', '[', '{']);
        is_bare.then_some((key.trim(), value))
    });
    Cow::Borrowed(match bare_value {
        _ if line.trim_start().starts_with("```") => "remove this line, which is a Markdown fence",
        _ if line.contains(['“', '”', '„', '‘', '’']) => {
            "use straight quotes (\"), not curly ones"
        }
        _ if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => {
            "this line has a no-break space or the like; retype its spaces"
        }
        _ if message.contains("duplicate") => {
            "give each key and table once; only [[route]] and [[files]] repeat, in double brackets"
        }
        _ if line.contains("${") && !line.contains(['"', '\'']) => {
            "a variable needs quotes, for a number too: key = \"${NAME}\""
        }
        _ if line.contains('\\') => "put text with backslashes in single quotes",
        Some((_, "True" | "False" | "TRUE" | "FALSE")) => "write true and false in lower case",
        Some((key, value)) => return format!("text needs quotes: {key} = \"{value}\"").into(),
        None => "the file is TOML: `key = \"value\"` lines under [table] and [[route]] headers",
    })
}
