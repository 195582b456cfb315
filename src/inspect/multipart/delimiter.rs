//! The boundary of a body, and the search for the delimiters made from it.
//!
//! A delimiter is CRLF, `--`, the boundary, and then CRLF or `--`. A line that only starts like
//! one is content, unless a laxer parser would split there: that is an error.

use memchr::{memchr2, memmem, memrchr2};

use super::{Malformed, params};

/// RFC 2046 stops at 70 bytes; this is python-multipart's limit.
pub(super) const MAX_BOUNDARY: usize = 256;

/// For a longer needle `memmem` changes to a method that near misses slow down severalfold.
const TAIL: usize = 32;

const FORM_DATA: &[u8] = b"multipart/form-data";

/// The boundary in a `Content-Type` value, or `None` if the type is not `multipart/form-data`.
pub(crate) fn boundary(content_type: &[u8]) -> Result<Option<Vec<u8>>, Malformed> {
    let (kind, parameters) = params::parse(content_type);
    if !kind.eq_ignore_ascii_case(FORM_DATA) {
        // With junk around it, the type could still reach an app's form parser, uninspected.
        let first_word = kind
            .split(|&byte| byte != b'/' && !params::is_token_byte(byte))
            .find(|word| !word.is_empty());
        return match first_word {
            Some(word) if word.eq_ignore_ascii_case(FORM_DATA) => Err(Malformed::MissingBoundary),
            _ => Ok(None),
        };
    }
    params::check(content_type, "boundary")?;
    let mut boundary = None;
    for param in parameters {
        if param.extends("boundary") {
            return Err(Malformed::ExtendedParameter);
        }
        if param.is("boundary") {
            if param.is_quoted() && param.short_value().is_some() {
                return Err(Malformed::AmbiguousParameter);
            }
            let conflict = Malformed::ConflictingBoundaries;
            params::agree(&mut boundary, param.value(), conflict)?;
        }
    }
    let boundary = boundary.unwrap_or_default();
    check_boundary(&boundary)?;
    Ok(Some(boundary))
}

pub(super) fn check_boundary(boundary: &[u8]) -> Result<(), Malformed> {
    if boundary.is_empty() {
        Err(Malformed::MissingBoundary)
    } else if boundary.len() > MAX_BOUNDARY {
        Err(Malformed::LongBoundary)
    } else if boundary.ends_with(b" ") || boundary.iter().any(u8::is_ascii_control) {
        // Some parsers trim white space from a boundary, or take it for padding.
        Err(Malformed::InvalidBoundary)
    } else {
        Ok(())
    }
}

/// What stands where a search stopped.
#[derive(Debug, Clone, Copy)]
pub(super) enum Stop {
    /// The rest of the input, which may be empty, could be the start of a delimiter.
    Undecided,
    /// A delimiter that opens a part.
    Open,
    /// The closing delimiter.
    Close,
    Ambiguous(Malformed),
}

#[derive(Debug)]
pub(super) struct Delimiter {
    dash_boundary: Vec<u8>,
    /// Finds the last [`TAIL`] bytes of that.
    tail: memmem::Finder<'static>,
}

impl Delimiter {
    pub(super) fn new(boundary: &[u8]) -> Self {
        let dash_boundary = [b"--", boundary].concat();
        let tail = dash_boundary.rchunks(TAIL).next().unwrap_or_default();
        let tail = memmem::Finder::new(tail).into_owned();
        Self {
            dash_boundary,
            tail,
        }
    }

    /// `--` and the boundary.
    pub(super) fn dash_boundary(&self) -> &[u8] {
        &self.dash_boundary
    }

    /// The length of a whole delimiter of either kind.
    pub(super) fn len(&self) -> usize {
        self.dash_boundary().len() + 4
    }

    /// Returns how many bytes of `input` are surely no delimiter, what follows them, and whether
    /// they are surely free of the boundary too.
    pub(super) fn search(&self, input: &[u8]) -> (usize, Stop, bool) {
        let mut from = 0;
        while let Some(found) = input.get(from..).and_then(|rest| self.tail.find(rest)) {
            let found = from + found;
            if let Some((clear, stop)) = self.judge_line(input, found) {
                return (clear, stop, from == 0);
            }
            // A boundary holds no line break, so one match settles its line.
            from = found + self.tail.needle().len();
            match memchr2(b'\r', b'\n', input.get(from..).unwrap_or_default()) {
                Some(distance) => from += distance + 1,
                None => break,
            }
        }
        let clear = self.partial_start(input).unwrap_or(input.len());
        (clear, Stop::Undecided, from == 0)
    }

    /// What [`Self::search`] returns if it must stop at the line whose first tail is at `found`.
    fn judge_line(&self, input: &[u8], found: usize) -> Option<(usize, Stop)> {
        let whole = self.dash_boundary();
        // In a boundary that repeats itself, the match can come before the true tail.
        let from = found.saturating_sub(whole.len() - self.tail.needle().len() + 1);
        let is_break = |byte: &u8| matches!(byte, b'\r' | b'\n');
        let at = from + input.get(from..found)?.iter().rposition(is_break)? + 1;
        let (before, line) = input.split_at_checked(at)?;
        let line_break = trailing_line_break(before);
        let stop = match line.strip_prefix(whole)? {
            [] | [b'\r' | b'-'] => Stop::Undecided,
            [b'\r', b'\n', ..] if line_break == 2 => Stop::Open,
            [b'-', b'-', ..] if line_break == 2 => Stop::Close,
            [b'\r', b'\n', ..] | [b'-', b'-', ..] | [b'\n', ..] => {
                Stop::Ambiguous(Malformed::BareLineBreak)
            }
            [b' ' | b'\t', ..] => Stop::Ambiguous(Malformed::PaddedDelimiter),
            _ => return None,
        };
        Some((at - line_break, stop))
    }

    /// Where `input` ends in a line break and less than a whole dash-boundary.
    fn partial_start(&self, input: &[u8]) -> Option<usize> {
        let from = input.len().saturating_sub(self.dash_boundary().len());
        let line_start = from + memrchr2(b'\r', b'\n', input.get(from..)?)? + 1;
        let (before, line) = input.split_at_checked(line_start)?;
        let is_partial = self.dash_boundary().starts_with(line);
        is_partial.then(|| line_start - trailing_line_break(before))
    }
}

fn trailing_line_break(text: &[u8]) -> usize {
    match text {
        [.., b'\r', b'\n'] => 2,
        [.., b'\r' | b'\n'] => 1,
        _ => 0,
    }
}
