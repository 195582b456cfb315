//! A part's headers, read a line at a time within fixed bounds.

use std::mem;

use memchr::{memchr, memmem};

use super::Malformed;
use super::filename::{self, FileName};
use super::params::{self, agree};

/// Most header bytes in a part, with the line ends and the blank line.
pub(super) const MAX_BYTES: usize = 16 * 1024;
pub(super) const MAX_LINES: usize = 32;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PartHead {
    /// The field name, exactly as Starlette gives it.
    pub(crate) name: String,
    pub(crate) content_type: Option<String>,
    /// `Some` if `filename` or `filename*` is present, even empty.
    pub(crate) file: Option<FileName>,
    /// It has a `Content-Transfer-Encoding` that a framework could undo.
    pub(crate) is_encoded: bool,
    /// That encoding is the one that Django undoes.
    pub(crate) is_base64: bool,
}

/// Whether this `Content-Transfer-Encoding` leaves the content as it is.
fn is_plain_encoding(value: &[u8]) -> bool {
    let plain: [&[u8]; 4] = [b"", b"7bit", b"8bit", b"binary"];
    plain.iter().any(|it| value.eq_ignore_ascii_case(it))
}

/// Reads one part's headers, up to and including the blank line.
#[derive(Debug, Default)]
pub(super) struct HeadReader {
    line: Vec<u8>,
    bytes: usize,
    lines: usize,
    disposition: Option<Vec<u8>>,
    content_type: Option<Vec<u8>>,
    is_encoded: bool,
    is_base64: bool,
}

impl HeadReader {
    /// Returns how much of `input` belongs to the headers, and the head once it is complete.
    pub(super) fn read(
        &mut self,
        input: &[u8],
        dash_boundary: &[u8],
    ) -> Result<(usize, Option<PartHead>), Malformed> {
        let mut rest = input;
        while !rest.is_empty() {
            let (piece, after) = memchr(b'\n', rest)
                .and_then(|lf| rest.split_at_checked(lf + 1))
                .unwrap_or((rest, &[]));
            rest = after;
            self.bytes += piece.len();
            if self.bytes > MAX_BYTES {
                return Err(Malformed::LongHeaders);
            }
            self.line.extend_from_slice(piece);
            if self.line == b"\r\n" {
                return Ok((input.len() - rest.len(), Some(self.head()?)));
            }
            if self.line.ends_with(b"\n") {
                let line = mem::take(&mut self.line);
                if line.starts_with(dash_boundary) {
                    return Err(Malformed::MisplacedDelimiter);
                }
                self.header(&line)?;
            }
        }
        Ok((input.len(), None))
    }

    fn header(&mut self, line: &[u8]) -> Result<(), Malformed> {
        self.lines += 1;
        if self.lines > MAX_LINES {
            return Err(Malformed::TooManyHeaders);
        }
        let line = line
            .strip_suffix(b"\r\n")
            .filter(|line| !line.contains(&b'\r'))
            .ok_or(Malformed::BareLineBreak)?;
        if let [b' ' | b'\t', ..] = line {
            return Err(Malformed::FoldedHeader);
        }
        let (name, value) = params::split_once(line, b':')
            .filter(|(name, value)| params::is_token(name) && !value.contains(&0))
            .ok_or(Malformed::InvalidHeader)?;
        let value = params::trim(value);
        if name.eq_ignore_ascii_case(b"content-disposition") {
            let conflict = Malformed::ConflictingDispositions;
            agree(&mut self.disposition, value.to_vec(), conflict)
        } else if name.eq_ignore_ascii_case(b"content-type") {
            let conflict = Malformed::ConflictingContentTypes;
            agree(&mut self.content_type, value.to_vec(), conflict)
        } else if name.eq_ignore_ascii_case(b"content-transfer-encoding") {
            self.is_encoded |= !is_plain_encoding(value);
            self.is_base64 |= memmem::find(&value.to_ascii_lowercase(), b"base64").is_some();
            Ok(())
        } else {
            Ok(())
        }
    }

    pub(super) fn may_hide_filename(&self) -> bool {
        params::may_hide(self.disposition.as_deref().unwrap_or_default(), "filename")
    }

    fn head(&self) -> Result<PartHead, Malformed> {
        let disposition = self.disposition.as_deref();
        let disposition = disposition.ok_or(Malformed::MissingDisposition)?;
        // No rule depends on a field's name, so only the file's name must be beyond doubt.
        params::check(disposition, "filename")?;
        let (_kind, parameters) = params::parse(disposition);
        let (mut name, mut plain, mut extended) = (None, None, None);
        let (mut readings, mut is_plain) = (Vec::new(), true);
        for param in parameters {
            is_plain &= filename::is_plain(&param);
            if param.is("name") {
                let value = params::decode(&param.value());
                agree(&mut name, value, Malformed::ConflictingNames)?;
            } else if !param.has_value() && (param.is("filename") || param.is("filename*")) {
                // Parsers disagree on whether this makes the part a file.
                return Err(Malformed::AmbiguousParameter);
            } else if param.is("filename") {
                let value = filename::plain(&param);
                agree(&mut plain, value, Malformed::ConflictingFilenames)?;
                readings.extend(filename::short(&param));
            } else if param.is("filename*") {
                let value = filename::extended(&param).ok_or(Malformed::UnknownCharset)?;
                agree(&mut extended, value, Malformed::ConflictingFilenames)?;
                readings.extend(filename::short(&param));
            } else if param.extends("filename") {
                return Err(Malformed::ExtendedParameter);
            }
        }
        Ok(PartHead {
            name: name.ok_or(Malformed::MissingName)?,
            content_type: self.content_type.as_deref().map(params::decode),
            file: FileName::new(plain, extended, readings, is_plain),
            is_encoded: self.is_encoded,
            is_base64: self.is_base64,
        })
    }
}
