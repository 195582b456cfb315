//! Checks a body against the digest that its client declared.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::HeaderMap;
use ring::digest::{Algorithm, Context, SHA256, SHA512};
use sfv::{BareItem, Item, ListEntry};

use crate::base::reject::{Code, Rejection};

pub(crate) struct Expected {
    running: Context,
    declared: Vec<u8>,
}

impl Expected {
    pub(crate) fn new(algorithm: &'static Algorithm, declared: Vec<u8>) -> Self {
        let running = Context::new(algorithm);
        Self { running, declared }
    }

    /// Reads `Content-Digest` (RFC 9530), which lets a recipient ignore algorithms it does not know.
    pub(crate) fn from_content_digest(headers: &HeaderMap) -> Result<Option<Self>, Rejection> {
        let malformed =
            || Code::BadRequest.because("Content-Digest must have the form sha-256=:<base64>:.");
        for value in headers.get_all("content-digest") {
            let digests =
                sfv::Parser::parse_dictionary(value.as_bytes()).map_err(|_| malformed())?;
            for (name, algorithm) in [("sha-256", &SHA256), ("sha-512", &SHA512)] {
                match digests.get(name) {
                    Some(ListEntry::Item(Item {
                        bare_item: BareItem::ByteSeq(declared),
                        ..
                    })) => return Ok(Some(Self::new(algorithm, declared.clone()))),
                    Some(_) => return Err(malformed()),
                    None => {}
                }
            }
        }
        Ok(None)
    }

    pub(crate) fn update(&mut self, bytes: &[u8]) {
        self.running.update(bytes);
    }

    pub(crate) fn verify(self) -> Result<(), Rejection> {
        let actual = self.running.finish();
        if actual.as_ref() == self.declared {
            return Ok(());
        }
        let actual = BASE64_STANDARD.encode(actual);
        let detail =
            format!("The body that arrived has the digest {actual}, not the declared one.");
        Err(Code::DigestMismatch.because(detail))
    }
}
