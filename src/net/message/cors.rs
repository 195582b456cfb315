//! Lets pages of the `cors_origins` read the gateway's own responses. No I/O, no clock.

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE,
    ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY,
};
use http::{HeaderMap, HeaderValue};

use super::headers;

pub(crate) fn allow(origins: &[String], request: &HeaderMap, response: &mut HeaderMap) {
    // If the app set its own CORS headers, leave them.
    if origins.is_empty() || response.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) {
        return;
    }
    response.append(VARY, HeaderValue::from_static("Origin"));
    let Some(origin) = request.get(ORIGIN) else {
        return;
    };
    let is_listed = |name: &[u8]| {
        origins
            .iter()
            .any(|it| it.as_bytes().eq_ignore_ascii_case(name))
    };
    let (origin, credentials) = match origin.as_bytes() {
        name if name != b"*" && is_listed(name) => (origin.clone(), true),
        _ if is_listed(b"*") => (HeaderValue::from_static("*"), false),
        _ => return,
    };
    // By name, since `*` exposes nothing to a request with credentials.
    let names: Vec<_> = response.keys().map(|name| name.as_str()).collect();
    let names = headers::value(names.join(", "));
    response.insert(ACCESS_CONTROL_EXPOSE_HEADERS, names);
    response.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    if credentials {
        response.insert(
            ACCESS_CONTROL_ALLOW_CREDENTIALS,
            HeaderValue::from_static("true"),
        );
    }
}

/// Grants what a preflight for one of the gateway's own URLs asks. Whether its origin may have that
/// is still up to [`allow`].
pub(crate) fn preflight(request: &HeaderMap, methods: &'static str) -> HeaderMap {
    let mut response = HeaderMap::new();
    if request.contains_key(ACCESS_CONTROL_REQUEST_METHOD) {
        let asked: Vec<_> = headers::items(request, ACCESS_CONTROL_REQUEST_HEADERS).collect();
        response.insert(
            ACCESS_CONTROL_ALLOW_HEADERS,
            headers::value(asked.join(", ")),
        );
        response.insert(
            ACCESS_CONTROL_ALLOW_METHODS,
            HeaderValue::from_static(methods),
        );
        response.insert(ACCESS_CONTROL_MAX_AGE, 7200.into());
    }
    response
}
