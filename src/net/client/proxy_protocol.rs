//! The PROXY header, with which a balancer names the client before it relays the client's bytes.

use std::net::SocketAddr;

use memchr::memmem;
use ppp::{PartialResult, v1, v2};

const V1_START: &[u8] = b"PROXY ";
const V1_LONGEST: usize = 107;
/// The byte after the prefix, for version 2 and the command `LOCAL`.
const V2_LOCAL: u8 = 0x20;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Parsed {
    Partial,
    Invalid,
    /// A header has no `client` if the connection is the balancer's own, as for a health check.
    Header {
        client: Option<SocketAddr>,
        size: usize,
    },
}

/// `start` is all that has come on the connection so far.
pub(crate) fn parse(start: &[u8]) -> Parsed {
    match start.first() {
        Some(b'P') => parse_text(start),
        _ => parse_binary(start),
    }
}

fn parse_text(start: &[u8]) -> Parsed {
    // The crate may refuse a line that is only cut short, so it gets whole lines alone.
    let within_limit = start.get(..V1_LONGEST).unwrap_or(start);
    let line = memmem::find(within_limit, b"\r\n").and_then(|end| start.get(..end + 2));
    let Some(line) = line else {
        let may_be_one = start
            .iter()
            .zip(V1_START)
            .all(|(byte, wanted)| byte == wanted);
        return match may_be_one && start.len() < V1_LONGEST {
            true => Parsed::Partial,
            false => Parsed::Invalid,
        };
    };
    let client = match v1::Header::try_from(line).map(|header| header.addresses) {
        Ok(v1::Addresses::Tcp4(it)) => Some((it.source_address, it.source_port).into()),
        Ok(v1::Addresses::Tcp6(it)) => Some((it.source_address, it.source_port).into()),
        Ok(v1::Addresses::Unknown) => None,
        Err(_) => return Parsed::Invalid,
    };
    let size = line.len();
    Parsed::Header { client, size }
}

fn parse_binary(start: &[u8]) -> Parsed {
    // With `LOCAL` only the length counts. The crate would want the addresses of the named family.
    if let Some([V2_LOCAL, rest @ ..]) = start.strip_prefix(v2::PROTOCOL_PREFIX) {
        let [_family, high, low, rest @ ..] = rest else {
            return Parsed::Partial;
        };
        return match rest.get(usize::from(u16::from_be_bytes([*high, *low]))..) {
            Some(after) => Parsed::Header {
                client: None,
                size: start.len() - after.len(),
            },
            None => Parsed::Partial,
        };
    }
    let header = match v2::Header::try_from(start) {
        Ok(header) => header,
        Err(error) if error.is_incomplete() => return Parsed::Partial,
        Err(_) => return Parsed::Invalid,
    };
    let client = match header.addresses {
        v2::Addresses::IPv4(it) => Some((it.source_address, it.source_port).into()),
        v2::Addresses::IPv6(it) => Some((it.source_address, it.source_port).into()),
        _ => None,
    };
    let size = header.len();
    Parsed::Header { client, size }
}

#[cfg(test)]
mod tests {
    use super::*;

    const V2: &[u8] = v2::PROTOCOL_PREFIX;
    const ADDRESSES: &[u8] = &[192, 0, 2, 7, 127, 0, 0, 1, 0, 9, 0, 80];

    #[test]
    fn a_header_is_partial_until_its_last_byte_and_takes_nothing_after_it() {
        let headers = [
            (
                b"PROXY TCP4 192.0.2.7 127.0.0.1 9 80\r\n".to_vec(),
                "192.0.2.7:9",
            ),
            (
                b"PROXY TCP6 2001:db8::7 ::1 9 80\r\n".to_vec(),
                "[2001:db8::7]:9",
            ),
            (b"PROXY UNKNOWN\r\n".to_vec(), ""),
            (
                [V2, &[0x21, 0x11, 0, 12], ADDRESSES].concat(),
                "192.0.2.7:9",
            ),
            (
                [V2, &[0x21, 0x11, 0, 16], ADDRESSES, &[4, 0, 1, 0]].concat(),
                "192.0.2.7:9",
            ),
            ([V2, &[0x20, 0x11, 0, 12], ADDRESSES].concat(), ""),
            ([V2, &[0x20, 0, 0, 0]].concat(), ""),
            ([V2, &[0x20, 0x11, 0, 0]].concat(), ""),
            ([V2, &[0x20, 0xff, 0, 2, 1, 2]].concat(), ""),
        ];
        for (header, client) in headers {
            let (client, size) = (client.parse().ok(), header.len());
            let stream = [&header[..], b"GET / HTTP/1.1\r\n"].concat();
            for end in 0..stream.len() {
                let expected = match end < size {
                    true => Parsed::Partial,
                    false => Parsed::Header { client, size },
                };
                assert_eq!(parse(&stream[..end]), expected);
            }
        }
    }

    #[test]
    fn anything_else_is_invalid() {
        let endless = [V1_START, &[b'x'; V1_LONGEST]].concat();
        let too_short = [V2, &[0x21, 0x11, 0, 4, 1, 2, 3, 4]].concat();
        let bad_address = b"PROXY TCP4 192.0.2 127.0.0.1 9 80\r\n";
        for start in [
            b"GET",
            &b"POST"[..],
            b"\x16\x03",
            &endless,
            &too_short,
            bad_address,
        ] {
            assert_eq!(parse(start), Parsed::Invalid);
        }
    }
}
