//! Who counts as one client.

use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;

/// How many clients, or refused uploads, a route remembers. The longest unseen is forgotten first.
pub(super) const REMEMBERED: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();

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
