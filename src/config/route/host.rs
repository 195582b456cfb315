//! A route's `host`: one name, or every name below one.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

/// Lower case, with no port and no final dot. It may begin with `*.`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct HostPattern(pub(super) String);

impl HostPattern {
    /// Tests a `Host` header or a narrower pattern, ignoring case, the port and a final dot.
    pub(super) fn matches(&self, host: &str) -> bool {
        let host = split_port(host).0.as_bytes();
        let (own, start) = match self.0.strip_prefix('*') {
            Some(suffix) => (suffix, host.len().saturating_sub(suffix.len())),
            None => (self.0.as_str(), 0),
        };
        host[start..].eq_ignore_ascii_case(own.as_bytes())
    }
}

/// A `Host` header's name without a final dot, and all that follows the name.
pub(crate) fn split_port(host: &str) -> (&str, &str) {
    // Starlette cuts at the first colon, whatever follows it.
    let end = match host.starts_with('[') {
        true => host.find(']').map(|at| at + 1),
        false => host.find(':'),
    };
    let (name, rest) = host.split_at(end.unwrap_or(host.len()));
    (name.trim_end_matches('.'), rest)
}

impl FromStr for HostPattern {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        if text.contains('/') || (text.matches(':').count() > 1 && !text.starts_with('[')) {
            return Err(());
        }
        let host = split_port(text).0.to_ascii_lowercase();
        let is_label = |label: &str| {
            let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
            !label.is_empty() && label.chars().all(allowed)
        };
        let is_name = (host.strip_prefix("*.").unwrap_or(&host).split('.')).all(is_label);
        let is_ipv6 = (host.strip_prefix('[').and_then(|h| h.strip_suffix(']')))
            .is_some_and(|ip| ip.parse::<Ipv6Addr>().is_ok());
        (is_name || is_ipv6).then_some(Self(host)).ok_or(())
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
