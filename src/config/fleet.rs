//! The values of `[fleet]`.

use std::fmt;
use std::net::IpAddr;

use http::uri::Authority;
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;

use super::diagnostics::{Diagnostics, Invalid};
use super::read::{Node, Reader, Value};
use super::source::Span;
use super::{Policy, Route};

const DEFAULT_PORT: u16 = 6379;
const EXAMPLE: &str = "\"redis://valkey:6379\"";

/// It is shown without its user and password.
#[derive(Clone, PartialEq, Eq, JsonSchema)]
#[schemars(inline, with = "String", description = "")]
pub(crate) struct ValkeyUrl {
    pub(crate) is_tls: bool,
    /// An IPv6 address has no brackets.
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) database: u32,
    pub(crate) user: Option<String>,
    pub(crate) password: Option<String>,
}

impl ValkeyUrl {
    /// No error quotes the text, since any part of a mistyped URL may be the password.
    fn parse(text: &str) -> Result<Self, Invalid> {
        let bad = |hint: &str| Invalid::new("this is not the URL of a Valkey server", hint);
        let (is_tls, rest) = match text.trim().split_once("://") {
            Some(("redis", rest)) => (false, rest),
            Some(("rediss", rest)) => (true, rest),
            _ => return Err(bad("start it with redis://, or with rediss:// for TLS")),
        };
        // At the last `@`, so that a generated password can be put in as it is.
        let (login, rest) = rest.rsplit_once('@').unwrap_or((":", rest));
        let login = login.split_once(':');
        let (user, password) = login.ok_or_else(|| bad("put a colon before the password"))?;
        let decode = |part| match percent_decode_str(part).decode_utf8() {
            Ok(part) => Ok((!part.is_empty()).then(|| part.into_owned())),
            Err(_) => Err(bad("write a % in the user or the password as %25")),
        };
        let (user, password) = (decode(user)?, decode(password)?);
        if user.is_some() && password.is_none() {
            return Err(bad("give the user's password after the colon"));
        }
        if rest.contains(['?', '#']) {
            return Err(bad("remove the options after the address; none is taken"));
        }
        let (address, database) = rest.split_once('/').unwrap_or((rest, ""));
        let database = match database {
            "" => Ok(0),
            number => number.parse(),
        };
        let database = database.map_err(|_| bad("end it with the port or a database's number"))?;
        let (host, port) = host_and_port(address)
            .ok_or_else(|| bad(&format!("give one host and its port, like {EXAMPLE}")))?;
        Ok(Self {
            is_tls,
            host,
            port,
            database,
            user,
            password,
        })
    }

    /// Whether the host is plainly this machine, or on a private network.
    fn is_private(&self) -> bool {
        const ENDINGS: [&str; 3] = [".svc", ".local", ".internal"];
        match self.host.parse() {
            Ok(IpAddr::V4(address)) => address.is_loopback() || address.is_private(),
            Ok(IpAddr::V6(address)) => address.is_loopback() || address.is_unique_local(),
            Err(_) => !self.host.contains('.') || ENDINGS.iter().any(|it| self.host.ends_with(it)),
        }
    }

    pub(super) fn lint(&self, span: Option<Span>, routes: &[Route], found: &mut Diagnostics<'_>) {
        if !routes.iter().any(|route| route.policy.counts()) {
            let text = "`valkey` has no effect: no route has `rate`, `max_uploads` or \
                        `max_uploads_per_client`";
            found.warn(span.clone(), text);
        }
        if self.password.is_some() && !self.is_tls && !self.is_private() {
            let text = "redis:// sends the password unencrypted; for TLS, write rediss://";
            found.warn(span, text);
        }
    }
}

fn host_and_port(address: &str) -> Option<(String, u16)> {
    let authority: Authority = address.parse().ok()?;
    let port = match address.strip_prefix(authority.host())? {
        "" => DEFAULT_PORT,
        _ => authority.port_u16().filter(|port| *port != 0)?,
    };
    let host = authority.host().trim_matches(['[', ']']);
    (!host.is_empty() && !host.contains(',')).then(|| (host.to_owned(), port))
}

impl Policy {
    pub(crate) fn limits_uploads(&self) -> bool {
        self.max_uploads.is_some() || self.max_uploads_per_client.is_some()
    }

    /// Whether it has a limit that a fleet can share.
    pub(crate) fn counts(&self) -> bool {
        self.rate.is_some() || self.limits_uploads()
    }
}

impl fmt::Display for ValkeyUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_tls { "rediss" } else { "redis" };
        let (host, port, database) = (&self.host, self.port, self.database);
        match host.contains(':') {
            true => write!(f, "{scheme}://[{host}]:{port}/{database}"),
            false => write!(f, "{scheme}://{host}:{port}/{database}"),
        }
    }
}

impl fmt::Debug for ValkeyUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Value for ValkeyUrl {
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
        let url = Self::parse(node.get_ref().as_str().unwrap_or_default());
        reader.accept_as(node, "the URL of a Valkey server", EXAMPLE, url)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_shown_in_full_but_for_its_login() {
        for (text, shown) in [
            ("redis://valkey", "redis://valkey:6379/0"),
            ("rediss://me:hunter2@[::1]:7/3", "rediss://[::1]:7/3"),
            ("redis://:@10.0.0.1:1/", "redis://10.0.0.1:1/0"),
        ] {
            assert_eq!(format!("{:?}", ValkeyUrl::parse(text).unwrap()), shown);
        }
    }

    #[test]
    fn a_password_may_be_escaped_or_not() {
        for text in ["redis://:a/b+@:#?=@h", "redis://:a%2Fb%2B%40%3A%23%3F=@h"] {
            let url = ValkeyUrl::parse(text).unwrap();
            assert_eq!(url.password.as_deref(), Some("a/b+@:#?="));
            assert_eq!((url.user, url.host.as_str()), (None, "h"));
        }
    }

    #[test]
    fn a_bad_url_is_refused_without_being_quoted() {
        for text in [
            "hunter2",
            "http://:hunter2@h",
            "redis://hunter2@h",
            "redis://hunter2:@h",
            "redis://:hunter2",
            "redis://:hunter2%ff@h",
            "redis://:hunter2@",
            "redis://h:hunter2",
            "redis://h:0",
            "redis://h:65536",
            "redis://a,b",
            "redis://h/hunter2",
            "redis://h?password=hunter2",
            "rediss://h/#insecure",
        ] {
            let error = ValkeyUrl::parse(text).unwrap_err();
            assert!(!error.to_string().contains("hunter2"), "{text}");
        }
    }
}
