//! A push scanner for `multipart/form-data`. No I/O, no clock.
//!
//! The scanner watches a body go by and reports it as [`Event`]s. Its memory is bounded, its time
//! is linear, and content comes out as slices of the chunks that went in.
//!
//! It guards an app that parses the same bytes again, so the two must agree. Where a body is
//! accepted, Starlette finds the same parts with the same names, or refuses it. A file name that
//! parsers read in two ways is reported in both. Any other doubt that could let a part escape a
//! limit is [`Malformed`]. With [`Strict`], the other frameworks' parsers find the same files too.
//!
//! Nothing here depends on the rest of the crate, so a fuzz target can include the module alone.

#[cfg(test)]
pub(crate) mod arbitrary;
mod delimiter;
mod filename;
mod head;
mod params;
mod preamble;
mod scanner;
mod search;
mod strict;
#[cfg(test)]
mod tests;

use bytes::Bytes;

pub(crate) use self::delimiter::boundary;
pub(crate) use self::filename::{FileName, disposition_filename};
pub(crate) use self::head::PartHead;
pub(crate) use self::scanner::Scanner;
pub(crate) use self::search::StrayHeaders;
pub(crate) use self::strict::Strict;

/// One step through a body.
///
/// All `Framing` and `Content` bytes, in order, are exactly the body. Neither is ever empty.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Event {
    /// Preamble, delimiters, part headers or epilogue.
    Framing(Bytes),
    /// Follows the framing that holds this part's delimiter and headers.
    PartStart(PartHead),
    Content(Bytes),
    /// Precedes the framing that holds the next delimiter.
    PartEnd,
}

/// Why a body is refused. Each message is a sentence for the client and holds none of its text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error("The Content-Type header has no boundary parameter, or an empty one.")]
    MissingBoundary,
    #[error("The Content-Type header has boundary parameters that differ.")]
    ConflictingBoundaries,
    #[error("The boundary is longer than {} bytes.", delimiter::MAX_BOUNDARY)]
    LongBoundary,
    #[error("The boundary has a control character, or ends in a space.")]
    InvalidBoundary,
    #[error("A boundary or filename parameter is unclear: check its quotes and its name.")]
    AmbiguousParameter,
    #[error("A boundary or filename parameter uses an unsupported RFC 2231 form.")]
    ExtendedParameter,
    #[error("The body does not open with the boundary that the Content-Type header names.")]
    NoOpeningDelimiter,
    #[error("The body ends without a closing delimiter.")]
    NoClosingDelimiter,
    #[error("A delimiter or header line has a bare LF or CR in place of CRLF.")]
    BareLineBreak,
    #[error("A delimiter is followed by white space.")]
    PaddedDelimiter,
    #[error("The preamble or the epilogue holds a part, or a part's headers hold a delimiter.")]
    MisplacedDelimiter,
    #[error("A part's headers are longer than {} bytes.", head::MAX_BYTES)]
    LongHeaders,
    #[error("A part has more than {} headers.", head::MAX_LINES)]
    TooManyHeaders,
    #[error("A part has a line that is not a valid header.")]
    InvalidHeader,
    #[error("A part has a header that is folded over several lines.")]
    FoldedHeader,
    #[error("A part has no Content-Disposition header.")]
    MissingDisposition,
    #[error("A part has Content-Disposition headers that differ.")]
    ConflictingDispositions,
    #[error("A part has Content-Type headers that differ.")]
    ConflictingContentTypes,
    #[error("A part's Content-Disposition header has no name parameter.")]
    MissingName,
    #[error("A part has name parameters that differ.")]
    ConflictingNames,
    #[error("A part has filename parameters that differ.")]
    ConflictingFilenames,
    #[error("A part's filename* parameter is in neither UTF-8 nor ISO-8859-1.")]
    UnknownCharset,
}
