//! Input: the first bytes of a connection.

use crate::net::client::proxy_protocol::{Parsed, parse};

pub fn check(bytes: &[u8]) {
    let whole = parse(bytes);
    let first_verdict = (0..=bytes.len())
        .map(|end| (end, parse(&bytes[..end])))
        .find(|(_, parsed)| *parsed != Parsed::Partial);
    match first_verdict {
        Some((end, verdict)) => {
            assert_eq!(verdict, whole, "after {end} bytes");
            assert!(!matches!(whole, Parsed::Header { size, .. } if size != end));
        }
        None => assert_eq!(whole, Parsed::Partial),
    }
}
