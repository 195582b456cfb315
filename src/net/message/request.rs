//! A request's head.

use std::net::IpAddr;

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, AsHeaderName, HOST, ORIGIN};
use http::{HeaderMap, Method, Version};

use super::body::Length;
use super::headers::FORWARDED_HOST;
use super::hints::Hints;
use crate::config::route::split_port;

#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub(crate) method: Method,
    pub(crate) target: Target,
    /// As the client sent them, until `forward::prepare` makes them what the app gets.
    pub(crate) headers: HeaderMap,
    pub(crate) version: Version,
    pub(crate) length: Length,
    /// None on a Unix socket, unless a trusted proxy names one.
    pub(crate) address: Option<IpAddr>,
    pub(crate) is_tls: bool,
    pub(crate) expects_continue: bool,
    pub(crate) is_websocket: bool,
    /// Where the app's early hints for this request go, if its client can take them.
    pub(crate) hints: Option<Hints>,
}

impl Request {
    /// A header's first value, if it is text.
    pub(crate) fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(crate) fn host(&self) -> &str {
        self.header(HOST).unwrap_or_default()
    }

    /// The host that a trusted proxy names, if that is not `Host`.
    pub(crate) fn forwarded_host(&self) -> Option<&str> {
        self.header(FORWARDED_HOST).filter(|it| *it != self.host())
    }

    /// The host as routes tell hosts apart: in lower case, with no port and no final dot. An app
    /// may go by a forwarded host, so one that differs follows after a space.
    pub(crate) fn host_name(&self) -> String {
        let name = |host| split_port(host).0.to_ascii_lowercase();
        match (name(self.host()), self.forwarded_host().map(name)) {
            (own, Some(forwarded)) if own != forwarded => format!("{own} {forwarded}"),
            (own, _) => own,
        }
    }

    /// RFC 9110, 7.2. Frameworks differ in which host they find in anything else.
    pub(super) fn has_valid_host(&self) -> bool {
        let Some((name, port)) = self.header(HOST).map(split_port) else {
            return false;
        };
        let address = name.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
        let (text, marks) = match address {
            Some(address) => (address, "-._~%:"),
            None => (name, "-._~%!$&'()*+,;="),
        };
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || marks.contains(c);
        let is_port = port.trim_end_matches(|c: char| c.is_ascii_digit()) == ":" || port.is_empty();
        text.chars().all(is_allowed) && is_port
    }

    pub(crate) fn is_preflight(&self) -> bool {
        self.method == Method::OPTIONS
            && self.length == Length::NoBody
            && self.headers.contains_key(ORIGIN)
            && self.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
    }
}

/// A path and a query, exactly as they were sent. `http::Uri` would refuse characters such as a
/// raw `"`, which Python's servers accept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Target(String);

impl Target {
    /// None if the text could not stand in a request line.
    pub(crate) fn new(text: impl Into<String>) -> Option<Self> {
        let text = text.into();
        let has_gap = text
            .bytes()
            .any(|byte| byte == b' ' || byte.is_ascii_control());
        (text.starts_with('/') && !has_gap).then_some(Self(text))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn path(&self) -> &str {
        self.0.split_once('?').map_or(&self.0, |(path, _)| path)
    }

    pub(crate) fn query(&self) -> Option<&str> {
        self.0.split_once('?').map(|(_, query)| query)
    }
}

impl Default for Target {
    fn default() -> Self {
        Self("/".to_owned())
    }
}
