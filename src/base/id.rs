//! Unguessable names for requests, spool folders and resumable uploads.

use std::fmt;

use serde::{Deserialize, Serialize};

/// 128 random bits in lower-case hex, and so always safe as a file name or a header value.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Id([u8; 32]);

impl Id {
    pub(crate) fn random() -> Self {
        let mut digits = [b'0'; 32];
        // Cannot fail: the buffer is twice the input.
        let _ = hex::encode_to_slice(rand::random::<[u8; 16]>(), &mut digits);
        Self(digits)
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let digits: [u8; 32] = text.as_bytes().try_into().ok()?;
        let is_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        digits.iter().all(is_digit).then_some(Self(digits))
    }

    /// Enough to tell ids apart in a log, and too little to use one.
    pub(crate) fn abridged(&self) -> &str {
        self.as_str().get(..8).unwrap_or_default()
    }

    pub(crate) fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Abridged, since some ids are secrets.
impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.abridged())
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for Id {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or("an id has 32 hex digits")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_random_makes_parses() {
        let id = Id::random();
        assert!(Id::parse(id.as_str()) == Some(id));
        assert!(Id::parse(&"A".repeat(32)).is_none());
        assert!(Id::parse(&"a".repeat(31)).is_none());
        assert!(Id::parse(&format!("../{}", "a".repeat(29))).is_none());
    }
}
