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

/// Decodes a path (without its query) and folds its slashes. A plain path is borrowed.
pub(crate) fn normalize(path: &str) -> Result<Cow<'_, str>, BadPath> {
    if !path.starts_with('/') {
        return Err(BadPath::Relative);
    }
    if path.contains('#') {
        return Err(BadPath::Fragment);
    }
    let decoded = decode(path);
    if decoded.contains('\n') {
        return Err(BadPath::LineFeed);
    }
    if segments(&decoded).any(|segment| matches!(segment, "." | "..")) {
        return Err(BadPath::DotSegment);
    }
    Ok(match decoded {
        Cow::Borrowed(path) => fold(path),
        Cow::Owned(path) => fold(&path).into_owned().into(),
    })
}

/// Percent-decodes once. Invalid UTF-8 becomes U+FFFD, as it does in ASGI servers.
pub(crate) fn decode(text: &str) -> Cow<'_, str> {
    percent_decode_str(text).decode_utf8_lossy()
}

/// Leaves one slash before each segment, and no other.
pub(super) fn fold(path: &str) -> Cow<'_, str> {
    match path.trim_end_matches('/') {
        "" => "/".into(),
        path if path.starts_with('/') && !path.contains("//") => path.into(),
        path => segments(path).flat_map(|text| ["/", text]).collect(),
    }
}

pub(super) fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}
