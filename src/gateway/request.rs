//! A request head, vetted and made ready for the app. No I/O, no clock.

use std::net::IpAddr;

use http::header::{
    CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, COOKIE, EXPECT, HOST, TRANSFER_ENCODING, UPGRADE,
};
use http::{HeaderMap, HeaderValue, Method, Uri, Version};
use pingora_core::protocols::http::ServerSession;
use pingora_http::RequestHeader;

use super::framing::Length;
use super::headers::{self, FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO, REQUEST_ID};
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::config::TrustedProxies;
use crate::manifest;

#[derive(Clone, Default)]
pub(super) struct Request {
    pub(super) method: Method,
    /// A path and a query, as they were sent.
    pub(super) target: Uri,
    /// What the app gets, less the framing, which each body sets for itself.
    pub(super) headers: HeaderMap,
    pub(super) version: Version,
    pub(super) length: Length,
    /// None on a Unix socket, unless a trusted proxy names one.
    pub(super) address: Option<IpAddr>,
    pub(super) expects_continue: bool,
    pub(super) is_websocket: bool,
}

impl Request {
    /// Gives as much of a request as there is even when it must be refused, for the log and CORS.
    pub(super) fn read(
        session: &mut ServerSession,
        head: Result<(), Rejection>,
        trusted: &TrustedProxies,
    ) -> (Self, Result<(), Rejection>) {
        let peer = session.client_addr().and_then(|peer| peer.as_inet());
        let mut request = Self {
            address: peer.map(|peer| peer.ip().to_canonical()),
            version: Version::HTTP_11,
            ..Self::default()
        };
        let vetted = head.and_then(|()| {
            request.copy_from(session, trusted);
            vet(session)
        });
        if !request.headers.contains_key(REQUEST_ID) {
            let id = headers::value(Id::random().as_str());
            request.headers.insert(REQUEST_ID, id);
        }
        (request, vetted)
    }

    fn copy_from(&mut self, session: &mut ServerSession, trusted: &TrustedProxies) {
        let is_declared = session.req_header().headers.contains_key(CONTENT_LENGTH);
        // Asking would make the session expect a body that `Client` reads by itself.
        let has_body = !is_declared && !session.is_body_empty();
        let is_tls = session.digest().is_some_and(|d| d.ssl_digest.is_some());
        let head = session.req_header();
        let sent = &head.headers;
        let is_proxy = self
            .address
            .map_or(trusted.unix(), |ip| trusted.contains(ip));

        self.method = head.method.clone();
        self.version = head.version;
        self.target = head
            .uri
            .path_and_query()
            .cloned()
            .map(Uri::from)
            .unwrap_or_default();
        let declared = headers::items(sent, CONTENT_LENGTH).next();
        self.length = match declared.and_then(|length| length.parse().ok()) {
            Some(0) => Length::NoBody,
            Some(length) => Length::Declared(length),
            None if has_body || is_declared => Length::Unknown,
            None => Length::NoBody,
        };
        let lists = |name, item| headers::items(sent, name).any(|it| it.eq_ignore_ascii_case(item));
        self.expects_continue = head.version == Version::HTTP_11 && lists(EXPECT, "100-continue");
        // No other upgrade is passed on: uvicorn drops the body of a request that offers h2c.
        self.is_websocket = head.version == Version::HTTP_11
            && head.method == Method::GET
            && self.length == Length::NoBody
            && lists(CONNECTION, "upgrade")
            && lists(UPGRADE, "websocket");

        self.headers = HeaderMap::with_capacity(sent.len() + 5);
        let stops_here = headers::stops_here(sent);
        for (name, value) in sent {
            let dropped = match *name {
                CONTENT_LENGTH => self.length != Length::NoBody,
                CONTENT_TYPE => self.headers.contains_key(CONTENT_TYPE),
                EXPECT => true,
                _ if name == REQUEST_ID => !is_proxy || !is_plain_id(value),
                _ if headers::is_forwarding(name) => !is_proxy,
                _ => false,
            };
            if !dropped && !stops_here(name) {
                self.headers.append(name, value.clone());
            }
        }
        if head.version == Version::HTTP_2 {
            join_cookies(&mut self.headers);
        }
        if !self.headers.contains_key(HOST) {
            let host = head
                .uri
                .authority()
                .map_or("localhost", |host| host.as_str());
            self.headers.insert(HOST, headers::value(host));
        }
        self.add_forwarding(is_proxy.then_some(trusted), is_tls);
    }

    /// `trusted` is given if the request came from one of them. Only then has it any such headers.
    fn add_forwarding(&mut self, trusted: Option<&TrustedProxies>, mut is_https: bool) {
        let headers = &mut self.headers;
        let mut host = None;
        if let Some(trusted) = trusted {
            self.address = headers::forwarded_client(headers, trusted).or(self.address);
            if let Some(proto) = headers::items(headers, FORWARDED_PROTO).next() {
                is_https = matches!(&*proto.to_ascii_lowercase(), "https" | "wss");
            }
            host = headers::items(headers, FORWARDED_HOST)
                .next()
                .map(headers::value);
        }
        match self.address {
            Some(address) => headers.insert(FORWARDED_FOR, headers::value(address.to_string())),
            None => headers.remove(FORWARDED_FOR),
        };
        let proto = HeaderValue::from_static(if is_https { "https" } else { "http" });
        headers.insert(FORWARDED_PROTO, proto);
        if let Some(host) = host.or_else(|| headers.get(HOST).cloned()) {
            headers.insert(FORWARDED_HOST, host);
        }
    }

    /// A header's first value, if it is text.
    pub(super) fn header(&self, name: impl http::header::AsHeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(super) fn target(&self) -> &str {
        self.target
            .path_and_query()
            .map_or("/", |target| target.as_str())
    }

    pub(super) fn is_preflight(&self) -> bool {
        self.method == Method::OPTIONS
            && self.length == Length::NoBody
            && self.headers.contains_key(http::header::ORIGIN)
            && self
                .headers
                .contains_key(http::header::ACCESS_CONTROL_REQUEST_METHOD)
    }

    /// The head for the app, with the framing of a body of this length.
    pub(super) fn to_head(&self, length: Length) -> Box<RequestHeader> {
        let (mut head, ()) = http::Request::new(()).into_parts();
        head.method = self.method.clone();
        head.uri = self.target.clone();
        head.headers = self.headers.clone();
        let mut set = |name, value| drop(head.headers.insert(name, value));
        match length {
            Length::Declared(length) => set(CONTENT_LENGTH, length.into()),
            Length::Unknown => set(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
            Length::NoBody if self.is_websocket => {
                set(CONNECTION, HeaderValue::from_static("upgrade"));
                set(UPGRADE, HeaderValue::from_static("websocket"));
            }
            Length::NoBody => {}
        }
        Box::new(head.into())
    }
}

/// Refuses what the gateway and the app could read in two ways, or what only the gateway may send.
fn vet(session: &ServerSession) -> Result<(), Rejection> {
    let head = session.req_header();
    let bad = |detail| Err(Code::BadRequest.because(detail));
    if head.method == Method::CONNECT {
        return bad("CONNECT is not supported.");
    }
    if !head.raw_path().starts_with(b"/") && !head.raw_path().windows(3).any(|it| it == b"://") {
        return bad("The request path must start with a slash.");
    }
    if !head.raw_path_is_utf8() {
        return bad("The request target is not UTF-8; percent-encode it.");
    }
    let mut types = head.headers.get_all(CONTENT_TYPE).iter();
    if types
        .next()
        .is_some_and(|first| types.any(|it| it != first))
    {
        return bad("The request has two Content-Type headers that differ.");
    }
    if let Some(http1) = session.as_http1() {
        // Pingora quietly drops a fragment, and a Content-Length beside a Transfer-Encoding.
        let raw = http1.get_headers_raw_bytes();
        let mut lines = raw.trim_ascii_start().split(|&byte| byte == b'\n');
        if lines.next().is_some_and(|line| line.contains(&b'#')) {
            return bad("The request target has a '#'; percent-encode it.");
        }
        if head.version == Version::HTTP_11 && !head.headers.contains_key(HOST) {
            return bad("The request has no Host header.");
        }
        let is_length = |line: &[u8]| {
            let name = line.split(|&byte| byte == b':').next().unwrap_or_default();
            name.eq_ignore_ascii_case(b"content-length")
        };
        match headers::items(&head.headers, TRANSFER_ENCODING).count() {
            0 => {}
            1 if !lines.any(is_length) => {}
            1 => return bad("The request has both Content-Length and Transfer-Encoding."),
            _ => return bad("The only supported Transfer-Encoding is chunked."),
        }
    }
    let content_type = head.headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let essence = content_type.and_then(|value| value.get(..manifest::MEDIA_TYPE.len()));
    if essence.is_some_and(|essence| essence.eq_ignore_ascii_case(manifest::MEDIA_TYPE.as_bytes()))
    {
        return Err(Code::TypeNotAllowed.because("Only the gateway may send this media type."));
    }
    Ok(())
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
