//! Who counts as one client, and what else local and shared counts agree on.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;
use std::time::Duration;

/// How many clients, or refused uploads, a route remembers. The longest unseen is forgotten first.
pub(super) const REMEMBERED: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();
/// How long a tus client has from the answer to its HEAD to the start of its PATCH.
pub(super) const KEPT_FOR: Duration = Duration::from_secs(5);

/// Whose limit on uploads at once is reached.
#[derive(Clone, Copy)]
pub(super) enum Full {
    Client,
    Route,
}

/// One IPv4 address or one IPv6 /64. Clients with no address are all one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ClientKey(Option<IpAddr>);

impl ClientKey {
    pub(super) fn new(address: Option<IpAddr>) -> Self {
        Self(address.map(|address| match address {
            IpAddr::V4(_) => address,
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        }))
    }
}

impl fmt::Display for ClientKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.map_or(Ok(()), |address| address.fmt(f))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_client_is_its_64() {
        let key = |address: &str| ClientKey::new(address.parse().ok());
        assert!(key("2001:db8:0:1::1") == key("2001:db8:0:1:ffff::2"));
        assert!(key("2001:db8:0:1::1") != key("2001:db8:0:2::1"));
    }
}
