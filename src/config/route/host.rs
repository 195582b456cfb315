//! A route's `host`: one name, or every name below one.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

/// Lower case, with no port and no final dot.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum HostPattern {
    Exact(String),
    /// The suffix with its dot: `.example.com` for `*.example.com`.
    Below(String),
}

impl HostPattern {
    /// Tests a `Host` header, ignoring case, the port and a final dot.
    pub(super) fn matches(&self, host: &str) -> bool {
        let host = bare(host).as_bytes();
        match self {
            Self::Exact(name) => host.eq_ignore_ascii_case(name.as_bytes()),
            Self::Below(suffix) => (host.len().checked_sub(suffix.len()))
                .and_then(|start| host.get(start..))
                .is_some_and(|end| end.eq_ignore_ascii_case(suffix.as_bytes())),
        }
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Below(suffix), Self::Exact(name) | Self::Below(name)) => name.ends_with(suffix),
            (Self::Exact(_), _) => self == other,
        }
    }
}

fn bare(host: &str) -> &str {
    // Starlette cuts at the first colon, whatever follows it.
    let name = match host.starts_with('[') {
        true => host.split_inclusive(']').next(),
        false => host.split(':').next(),
    };
    name.unwrap_or(host).trim_end_matches('.')
}

impl FromStr for HostPattern {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        if text.contains('/') || (text.matches(':').count() > 1 && !text.starts_with('[')) {
            return Err(());
        }
        let host = bare(text).to_ascii_lowercase();
        let is_label = |label: &str| {
            let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
            !label.is_empty() && label.chars().all(allowed)
        };
        let is_name = |name: &str| name.split('.').all(is_label);
        let is_ipv6 = (host.strip_prefix('[').and_then(|h| h.strip_suffix(']')))
            .is_some_and(|ip| ip.parse::<Ipv6Addr>().is_ok());
        match host.strip_prefix("*.") {
            Some(parent) if is_name(parent) => Ok(Self::Below(format!(".{parent}"))),
            None if is_ipv6 || is_name(&host) => Ok(Self::Exact(host)),
            _ => Err(()),
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(name) => f.write_str(name),
            Self::Below(suffix) => write!(f, "*{suffix}"),
        }
    }
}
