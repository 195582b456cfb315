//! Searches in text that comes in pieces.

use memchr::memmem;

/// Finds `--` and a boundary, wherever in a line they stand.
#[derive(Debug)]
pub(super) struct Mentions {
    finder: memmem::Finder<'static>,
    /// The last bytes, to catch a mention that is split between two pieces.
    tail: Vec<u8>,
}

impl Mentions {
    pub(super) fn of(boundary: &[u8]) -> Self {
        Self {
            finder: memmem::Finder::new(&[b"--", boundary].concat()).into_owned(),
            tail: Vec::new(),
        }
    }

    /// Where in `piece` the first mention ends. With `only_split`, the caller knows that none lies
    /// wholly inside it.
    pub(super) fn find(&mut self, piece: &[u8], only_split: bool) -> Option<usize> {
        let (length, before) = (self.finder.needle().len(), self.tail.len());
        self.tail.extend(piece.iter().take(length - 1));
        let end = match self.finder.find(&self.tail) {
            Some(at) => Some(at + length - before),
            None if only_split => None,
            None => self.finder.find(piece).map(|at| at + length),
        };
        if let Some(from) = piece.len().checked_sub(length - 1) {
            self.tail.extend(piece.iter().skip(from));
        }
        let spent = self.tail.len().saturating_sub(length - 1);
        self.tail.drain(..spent);
        end
    }

    pub(super) fn restart(&mut self) {
        self.tail.clear();
    }
}

/// Finds the name `Content-Disposition`, without which no parser sees a part.
#[derive(Debug, Default)]
pub(crate) struct StrayHeaders {
    /// How much of the name the last bytes spell.
    matched: usize,
}

impl StrayHeaders {
    pub(crate) fn are_in(&mut self, piece: &[u8]) -> bool {
        // Its first letter does not come again, so a match can begin anew only with that.
        const NAME: &[u8] = b"content-disposition";
        piece.iter().map(u8::to_ascii_lowercase).any(|byte| {
            self.matched = match NAME.get(self.matched) == Some(&byte) {
                true => self.matched + 1,
                false => usize::from(NAME.first() == Some(&byte)),
            };
            self.matched == NAME.len()
        })
    }
}
