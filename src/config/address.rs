//! Where to listen, where to connect and whom to believe.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net};

use super::diagnostics::Invalid;

const HINT: &str =
    r#"write an address like "127.0.0.1:8000", "[::1]:8000" or "unix:/run/app.sock""#;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Address {
    /// `host:port`. The host may be a name, which is not resolved here.
    Tcp(String),
    Unix(PathBuf),
}

impl Address {
    /// Makes a socket's path absolute.
    pub(super) fn anchored(&self, dir: &Path) -> Self {
        match self {
            Self::Tcp(_) => self.clone(),
            Self::Unix(path) => Self::Unix(dir.join(path).components().collect()),
        }
    }

    pub(crate) fn port(&self) -> Option<u16> {
        self.host_and_port()?.1.parse().ok()
    }

    /// Port 0, which asks the system for a free one.
    pub(crate) fn is_ephemeral(&self) -> bool {
        matches!(self.host_and_port(), Some((_, "0")))
    }

    /// Whether listeners on both would want the same socket.
    pub(super) fn collides_with(&self, other: &Self) -> bool {
        self.same_port(other, |a, b| {
            a.is_ipv4() == b.is_ipv4() && (a.is_unspecified() || b.is_unspecified())
        })
    }

    /// Whether a connection to `target` would certainly reach a listener on this address.
    pub(super) fn receives(&self, target: &Self) -> bool {
        self.same_port(target, |listener, target| {
            listener.is_ipv4() == target.is_ipv4()
                && listener.is_unspecified()
                && target.is_loopback()
        })
    }

    fn same_port(&self, other: &Self, overlap: fn(IpAddr, IpAddr) -> bool) -> bool {
        let ip = |host: &str| match host {
            "localhost" => Some(IpAddr::V4(Ipv4Addr::LOCALHOST)),
            _ => host.trim_matches(['[', ']']).parse().ok(),
        };
        let Some(((a, port), (b, other_port))) = self.host_and_port().zip(other.host_and_port())
        else {
            return self == other;
        };
        let same_host = a == b || (ip(a).zip(ip(b))).is_some_and(|(a, b)| a == b || overlap(a, b));
        same_host && port == other_port && !self.is_ephemeral()
    }

    fn host_and_port(&self) -> Option<(&str, &str)> {
        match self {
            Self::Tcp(address) => address.rsplit_once(':'),
            Self::Unix(_) => None,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => f.pad(address),
            Self::Unix(path) => f.pad(&format!("unix:{}", path.display())),
        }
    }
}

impl FromStr for Address {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        let bad = |why: &str, hint: &str| Err(Invalid::new(format!("{text:?} {why}"), hint));
        if let Some(path) = text.strip_prefix("unix:") {
            return match path.strip_prefix("//").unwrap_or(path) {
                "" => bad("has no socket path", HINT),
                path => Ok(Self::Unix(path.into())),
            };
        }
        if text.starts_with(['/', '.']) || text.ends_with(".sock") {
            return bad("is a path", &format!(r#"write "unix:{text}""#));
        }
        if let Ok(port) = text.parse::<u16>() {
            return Ok(Self::Tcp(format!("127.0.0.1:{port}")));
        }

        let lower = text.to_ascii_lowercase();
        let (authority, default_port) = match lower.split_once("://") {
            None => (lower.as_str(), None),
            Some(("http", rest)) => (rest, Some("80")),
            Some(("https", _)) => {
                let hint = "the gateway speaks plain HTTP to the app, so use http:// or a Unix \
                            socket; to serve HTTPS, add a [tls] table";
                return bad("uses https://, which is not supported here", hint);
            }
            Some(_) => return bad("has an unknown scheme", HINT),
        };
        let authority = authority.trim_end_matches('/');
        if authority.contains(['/', '?', '#']) {
            let hint = "give the host and port only: the app gets each request's own path";
            return bad("has a path", hint);
        }
        let (host, port) = match (authority.rsplit_once(':'), default_port) {
            (Some(parts), _) if !authority.ends_with(']') => parts,
            (_, Some(port)) => (authority, port),
            _ => return bad("is not a host and a port", HINT),
        };
        let Ok(port) = port.parse::<u16>() else {
            return bad("has no valid port", "a port is a number up to 65535");
        };
        if matches!(host, "" | "*") {
            let hint = format!(
                r#"write "127.0.0.1:{port}" for this machine, or "0.0.0.0:{port}" to listen on every interface"#
            );
            return bad("has no host", &hint);
        }
        if !is_host(host) {
            return bad("has no valid host", HINT);
        }
        Ok(Self::Tcp(format!("{host}:{port}")))
    }
}

fn is_host(host: &str) -> bool {
    if let Some(ip) = host.strip_prefix('[').and_then(|h| h.strip_suffix(']')) {
        return ip.parse::<Ipv6Addr>().is_ok();
    }
    if host.chars().all(|c| c.is_ascii_digit() || c == '.') {
        return host.parse::<Ipv4Addr>().is_ok();
    }
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
    !host.starts_with('.') && host.chars().all(allowed)
}

/// The peers whose `X-Forwarded-*` headers are believed.
#[derive(Debug, Clone, Default)]
pub(crate) struct TrustedProxies(pub(super) Vec<Proxy>);

impl TrustedProxies {
    /// An IPv4-mapped address counts as the IPv4 address in it.
    pub(crate) fn contains(&self, ip: IpAddr) -> bool {
        let ip = ip.to_canonical();
        self.0
            .iter()
            .any(|proxy| matches!(proxy, Proxy::Network(network) if network.contains(&ip)))
    }

    /// Whether peers on a Unix listener are trusted.
    pub(crate) fn unix(&self) -> bool {
        self.0.contains(&Proxy::Unix)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Proxy {
    Network(IpNet),
    Unix,
}

impl FromStr for Proxy {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.eq_ignore_ascii_case("unix") {
            return Ok(Self::Unix);
        }
        let network = text.parse::<IpNet>().ok();
        let network = network.or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
        let network = network.ok_or_else(|| {
            Invalid::new(
                format!("{text:?} is not an IP address or a network"),
                r#"write one like "10.0.0.0/8", "192.168.1.5" or "::1", or "unix""#,
            )
        })?;
        // Peers are compared in canonical form, so a mapped network must be too.
        let unmapped = match (network.addr().to_canonical(), network) {
            (IpAddr::V4(ip), IpNet::V6(mapped)) => (mapped.prefix_len().checked_sub(96))
                .and_then(|length| Ipv4Net::new(ip, length).ok()),
            _ => None,
        };
        Ok(Self::Network(unmapped.map_or(network, IpNet::V4)))
    }
}
