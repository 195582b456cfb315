//! The form of a request path that routes are matched against.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

/// A path that the gateway and the app might take to mean different endpoints.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BadPath {
    #[error("The request path must start with a slash.")]
    Relative,
    #[error("The request path must not contain a \".\" or \"..\" segment.")]
    DotSegment,
    #[error("The request path must not contain a \"#\".")]
    Fragment,
    /// Python's `$` matches before a final line feed and its `.` matches none, so the endpoint
    /// that such a path reaches depends on the framework and its version.
    #[error("The request path must not contain a line feed.")]
    LineFeed,
}

/// Percent-decodes a path (without its query) once, and folds repeated and trailing slashes.
///
/// Invalid UTF-8 becomes U+FFFD, as it does in ASGI servers. A plain path is borrowed.
pub(crate) fn normalize(path: &str) -> Result<Cow<'_, str>, BadPath> {
    if !path.starts_with('/') {
        return Err(BadPath::Relative);
    }
    if path.contains('#') {
        return Err(BadPath::Fragment);
    }
    let decoded = percent_decode_str(path).decode_utf8_lossy();
    if decoded.contains('\n') {
        return Err(BadPath::LineFeed);
    }

    let mut length = 0;
    for segment in segments(&decoded) {
        if matches!(segment, "." | "..") {
            return Err(BadPath::DotSegment);
        }
        length += 1 + segment.len();
    }
    if length == 0 {
        return Ok(Cow::Borrowed("/"));
    }
    Ok(match decoded {
        _ if decoded.len() == length => decoded,
        Cow::Borrowed(path) if !path.contains("//") => Cow::Borrowed(path.trim_end_matches('/')),
        _ => segments(&decoded).flat_map(|text| ["/", text]).collect(),
    })
}

pub(super) fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}
