//! Which headers cross the gateway, and who the client is. No I/O, no clock.

use std::net::{IpAddr, SocketAddr};

use http::header::{self, CONNECTION, CONTENT_LENGTH, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Version};

use crate::config::TrustedProxies;

pub(crate) const MANIFEST_TYPE: &str = "application/vnd.spoolgate.v1+json";
pub(crate) const ACCEL_REDIRECT: HeaderName = HeaderName::from_static("x-accel-redirect");
pub(crate) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
pub(crate) const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub(crate) const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
pub(crate) const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// The items of a header that holds a list, over all its lines.
pub(crate) fn items(
    headers: &HeaderMap,
    name: HeaderName,
) -> impl DoubleEndedIterator<Item = &str> {
    let lines = headers.get_all(name).into_iter();
    // A line that is not text stands as one item that matches nothing.
    let items = lines.flat_map(|line| line.to_str().unwrap_or("?").split(','));
    items.map(str::trim).filter(|item| !item.is_empty())
}

pub(crate) fn lists(headers: &HeaderMap, name: HeaderName, item: &str) -> bool {
    items(headers, name).any(|listed| listed.eq_ignore_ascii_case(item))
}

/// Whether the sender of an HTTP/1 message means to keep the connection open after it.
pub(crate) fn keeps_alive(headers: &HeaderMap, version: Version) -> bool {
    !lists(headers, CONNECTION, "close")
        && (version == Version::HTTP_11 || lists(headers, CONNECTION, "keep-alive"))
}

pub(crate) fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let names: Vec<_> = {
        let stops_here = stops_here(headers);
        headers
            .keys()
            .filter(|name| stops_here(name))
            .cloned()
            .collect()
    };
    for name in names {
        headers.remove(name);
    }
}

/// Tells which of `headers` stop at the gateway, in either direction.
pub(crate) fn stops_here(headers: &HeaderMap) -> impl Fn(&HeaderName) -> bool {
    // Connection seldom names anything else, so this list is nearly always empty and costs nothing.
    let is_usual =
        |item: &&str| item.eq_ignore_ascii_case("keep-alive") || item.eq_ignore_ascii_case("close");
    let named: Vec<_> = items(headers, CONNECTION)
        .filter(|item| !is_usual(item))
        .collect();
    move |name| {
        let is_named =
            || named.iter().any(|item| *name == *item) && name != HOST && name != CONTENT_LENGTH;
        is_for_one_hop(name.as_str()) || is_named()
    }
}

fn is_for_one_hop(text: &str) -> bool {
    let hop_by_hop = matches!(
        text,
        "connection"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    );
    hop_by_hop || begins(text, "spoolgate-")
}

/// Whether a header tells of the way that a request came, which only a trusted proxy may.
pub(crate) fn is_forwarding(name: &HeaderName) -> bool {
    let text = name.as_str();
    text == "forwarded" || begins(text, "x-forwarded-") || begins(text, "x-real-ip")
}

/// Whether the name is another spelling of a header that the gateway sets, checks or removes. The
/// app's server may read it as that header, and so act on a value that the gateway never judged.
///
/// `SCRIPT_NAME` and `PATH_INFO` count too: gunicorn takes them from a peer on loopback, and would
/// choose another endpoint than the route's. Many proxies pass them on, so none may send them.
pub(super) fn is_twin(name: &HeaderName) -> bool {
    const NAMES: &str = "accept-encoding access-control-request-headers \
        access-control-request-method content-digest content-disposition content-encoding \
        content-length content-range content-type if-match if-modified-since if-none-match \
        if-range if-unmodified-since path-info script-name sec-fetch-mode tus-resumable \
        upload-checksum upload-concat upload-defer-length upload-length upload-metadata \
        upload-offset x-http-method-override x-real-ip x-request-id";
    let text = name.as_str();
    if text.bytes().all(|byte| fold(byte) == byte) {
        return false;
    }
    let usual: String = text.bytes().map(|byte| char::from(fold(byte))).collect();
    NAMES.split(' ').any(|name| name == usual)
        || usual.starts_with("x-forwarded-")
        || is_for_one_hop(&usual)
}

/// Whether a header names a user who has logged in, which only a trusted proxy may.
pub(super) fn is_remote_user(name: &HeaderName) -> bool {
    name.as_str().bytes().map(fold).eq(*b"remote-user")
}

fn begins(name: &str, prefix: &str) -> bool {
    let start = name.bytes().take(prefix.len());
    start.map(fold).eq(prefix.bytes())
}

/// WSGI servers give `_` and `-` one name. Some CGI servers do that for all punctuation.
fn fold(byte: u8) -> u8 {
    match byte.is_ascii_alphanumeric() {
        true => byte,
        false => b'-',
    }
}

/// For a request from a trusted proxy: the nearest address in `X-Forwarded-For` that is not one.
/// Whatever stands further left is only that client's word.
pub(crate) fn forwarded_client(headers: &HeaderMap, trusted: &TrustedProxies) -> Option<IpAddr> {
    let mut client = None;
    for address in items(headers, FORWARDED_FOR).rev().map_while(parse_address) {
        client = Some(address);
        if !trusted.contains(address) {
            break;
        }
    }
    client
}

fn parse_address(text: &str) -> Option<IpAddr> {
    let with_port = || text.parse::<SocketAddr>().map(|address| address.ip());
    let address = text.parse::<IpAddr>().or_else(|_| with_port());
    address.ok().map(|address| address.to_canonical())
}

/// Makes a GET ask for the whole resource, come what may.
pub(crate) fn remove_conditions(headers: &mut HeaderMap) {
    for name in [
        header::IF_MATCH,
        header::IF_NONE_MATCH,
        header::IF_MODIFIED_SINCE,
        header::IF_UNMODIFIED_SINCE,
        header::RANGE,
    ] {
        headers.remove(name);
    }
}

/// For text of our own making, which is always valid in a header.
pub(crate) fn value(text: impl AsRef<[u8]>) -> HeaderValue {
    HeaderValue::from_bytes(text.as_ref()).unwrap_or(HeaderValue::from_static(""))
}
