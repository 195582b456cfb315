//! Turns the headers that a client sent into those that the app gets.

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, COOKIE, EXPECT, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Version};

use super::body::Length;
use super::headers::{self, FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO, REQUEST_ID};
use super::request::Request;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::config::TrustedProxies;

/// Older ways to say `X-Forwarded-Proto: https`, each with the one value that gunicorn takes for it.
const SECURE_MARKS: [(HeaderName, &str); 2] = [
    (HeaderName::from_static("x-forwarded-ssl"), "on"),
    (HeaderName::from_static("x-forwarded-protocol"), "ssl"),
];

/// Refuses what the gateway and the app could read in two ways, or what only the gateway may send.
pub(crate) fn vet(request: &Request) -> Result<(), Rejection> {
    if request.method == Method::CONNECT {
        return Err(Code::BadRequest.because("CONNECT is not supported."));
    }
    if !request.has_valid_host() {
        return Err(Code::BadRequest.because("The Host header must be a host and at most a port."));
    }
    let mut types = request.headers.get_all(CONTENT_TYPE).iter();
    let Some(content_type) = types.next() else {
        return Ok(());
    };
    if types.any(|other| other != content_type) {
        let detail = "The request has two Content-Type headers that differ.";
        return Err(Code::BadRequest.because(detail));
    }
    let start = content_type.as_bytes().get(..headers::MANIFEST_TYPE.len());
    if start.is_some_and(|start| start.eq_ignore_ascii_case(headers::MANIFEST_TYPE.as_bytes())) {
        return Err(Code::TypeNotAllowed.because("Only the gateway may send this media type."));
    }
    Ok(())
}

/// Drops the headers that stop at the gateway, and adds those that say who the client is. The
/// framing headers go too, since each body sets its own.
pub(crate) fn prepare(request: &mut Request, trusted: &TrustedProxies) {
    let is_proxy = (request.address).map_or(trusted.unix(), |address| trusted.contains(address));
    request.headers = passed_on(request, is_proxy);
    if request.version == Version::HTTP_2 {
        join_cookies(&mut request.headers);
    }
    add_forwarding(request, is_proxy.then_some(trusted));
}

fn passed_on(request: &Request, is_proxy: bool) -> HeaderMap {
    let mut kept = HeaderMap::with_capacity(request.headers.len() + 5);
    let stops_here = headers::stops_here(&request.headers);
    for (name, value) in &request.headers {
        let is_dropped = match *name {
            CONTENT_LENGTH => request.length != Length::NoBody,
            CONTENT_TYPE => kept.contains_key(CONTENT_TYPE),
            EXPECT => true,
            _ if headers::is_twin(name) => true,
            _ if name == REQUEST_ID => !is_proxy || !is_plain_id(value),
            _ if headers::is_forwarding(name) || headers::is_remote_user(name) => !is_proxy,
            _ => false,
        };
        if !is_dropped && !stops_here(name) {
            kept.append(name, value.clone());
        }
    }
    kept
}

/// `trusted` is given if the request came from one of them. Only then has it any such headers.
fn add_forwarding(request: &mut Request, trusted: Option<&TrustedProxies>) {
    let headers = &mut request.headers;
    let (mut host, mut is_https) = (None, request.is_tls);
    if let Some(trusted) = trusted {
        request.address = headers::forwarded_client(headers, trusted).or(request.address);
        is_https = claims_https(headers).unwrap_or(is_https);
        align_secure_marks(headers, is_https);
        host = headers::items(headers, FORWARDED_HOST)
            .next()
            .map(headers::value);
    }
    match request.address {
        Some(address) => headers.insert(FORWARDED_FOR, headers::value(address.to_string())),
        None => headers.remove(FORWARDED_FOR),
    };
    // The middleware knows the gateway by the order of these three, which come last.
    let [id, ..] = [REQUEST_ID, FORWARDED_HOST, FORWARDED_PROTO]
        .map(|name| trusted.and_then(|_| headers.remove(name)));
    if let Some(host) = host.or_else(|| headers.get(HOST).cloned()) {
        headers.insert(FORWARDED_HOST, host);
    }
    headers.insert(
        REQUEST_ID,
        id.unwrap_or_else(|| headers::value(Id::random().as_str())),
    );
    let proto = HeaderValue::from_static(if is_https { "https" } else { "http" });
    headers.insert(FORWARDED_PROTO, proto);
}

/// None if the proxy does not say how its client came.
fn claims_https(headers: &HeaderMap) -> Option<bool> {
    if let Some(proto) = headers::items(headers, FORWARDED_PROTO).next() {
        return Some(matches!(&*proto.to_ascii_lowercase(), "https" | "wss"));
    }
    SECURE_MARKS.into_iter().find_map(|(name, secure)| {
        match &*headers::items(headers, name).next()?.to_ascii_lowercase() {
            "off" | "http" => Some(false),
            mark => (mark == secure).then_some(true),
        }
    })
}

/// gunicorn refuses a request whose headers disagree about the scheme.
fn align_secure_marks(headers: &mut HeaderMap, is_https: bool) {
    for (name, secure) in SECURE_MARKS {
        if is_https && headers.contains_key(&name) {
            headers.insert(name, HeaderValue::from_static(secure));
        } else if headers::lists(headers, name.clone(), secure) {
            headers.remove(name);
        }
    }
}

fn is_plain_id(id: &HeaderValue) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:=/+@".contains(byte);
    (1..=128).contains(&id.len()) && id.as_bytes().iter().all(is_plain)
}

/// HTTP/2 lets a client send each cookie in a header of its own; HTTP/1 does not.
fn join_cookies(headers: &mut HeaderMap) {
    let cookies = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes);
    let cookies: Vec<_> = cookies.collect();
    if cookies.len() > 1 {
        let joined = headers::value(cookies.join(b"; ".as_slice()));
        headers.insert(COOKIE, joined);
    }
}
