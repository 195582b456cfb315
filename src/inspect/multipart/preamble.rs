//! The text before the first delimiter. No check applies to it, so it must not hide a part.

use super::Malformed;
use super::search::{Mentions, StrayHeaders};

#[derive(Debug)]
pub(super) struct Preamble {
    /// Whether anything but line breaks has gone by.
    has_text: bool,
    boundary: Mentions,
    headers: StrayHeaders,
}

impl Preamble {
    pub(super) fn new(boundary: &[u8]) -> Self {
        Self {
            has_text: false,
            boundary: Mentions::of(boundary),
            headers: StrayHeaders::default(),
        }
    }

    /// Vets the next piece of the preamble.
    pub(super) fn check(&mut self, piece: &[u8]) -> Result<(), Malformed> {
        if !self.has_text {
            match piece.iter().find(|byte| !matches!(byte, b'\r' | b'\n')) {
                // A delimiter with the wrong boundary, far more likely than prose.
                Some(b'-') => return Err(Malformed::NoOpeningDelimiter),
                Some(_) => self.has_text = true,
                None => return Ok(()),
            }
        }
        // Django reads a preamble with headers as a part, and many parsers take the first boundary
        // wherever it stands.
        match self.headers.are_in(piece) || self.boundary.find(piece, false).is_some() {
            true => Err(Malformed::MisplacedDelimiter),
            false => Ok(()),
        }
    }
}
