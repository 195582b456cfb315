//! The text before the first delimiter and after the last. No check applies to it, so it must not
//! hide a part.

use super::Malformed;
use super::delimiter::Delimiter;

#[derive(Debug, Default)]
pub(super) struct Preamble {
    /// Whether anything but line breaks has gone by.
    has_text: bool,
    /// The last bytes, to catch a boundary that is split between two pieces.
    tail: Vec<u8>,
    headers: StrayHeaders,
}

impl Preamble {
    /// Vets the next piece of the preamble.
    pub(super) fn check(&mut self, piece: &[u8], delimiter: &Delimiter) -> Result<(), Malformed> {
        if !self.has_text {
            match piece.iter().find(|byte| !matches!(byte, b'\r' | b'\n')) {
                // A delimiter with the wrong boundary, far more likely than prose.
                Some(b'-') => return Err(Malformed::NoOpeningDelimiter),
                Some(_) => self.has_text = true,
                None => return Ok(()),
            }
        }
        self.headers.check(piece)?;
        // Many parsers take the first boundary wherever it stands, even in the middle of a line.
        let reach = delimiter.dash_boundary().len();
        self.tail.extend(piece.iter().take(reach));
        if delimiter.is_mentioned_in(&self.tail) || delimiter.is_mentioned_in(piece) {
            return Err(Malformed::MisplacedDelimiter);
        }
        if let Some(from) = piece.len().checked_sub(reach) {
            self.tail.extend(piece.iter().skip(from));
        }
        self.tail.drain(..self.tail.len().saturating_sub(reach));
        Ok(())
    }
}

/// Django reads the preamble and the epilogue as parts, if they have a part's headers.
#[derive(Debug, Default)]
pub(super) struct StrayHeaders {
    /// How much of the name the last bytes spell.
    matched: usize,
}

impl StrayHeaders {
    pub(super) fn check(&mut self, piece: &[u8]) -> Result<(), Malformed> {
        // Its first letter does not come again, so a match can begin anew only with that.
        const NAME: &[u8] = b"content-disposition";
        for byte in piece.iter().map(u8::to_ascii_lowercase) {
            self.matched = match NAME.get(self.matched) == Some(&byte) {
                true => self.matched + 1,
                false => usize::from(NAME.first() == Some(&byte)),
            };
            if self.matched == NAME.len() {
                return Err(Malformed::MisplacedDelimiter);
            }
        }
        Ok(())
    }
}
