//! The type of a file once its `Content-Transfer-Encoding: base64` is undone, as Django undoes it.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::filetype::{FileType, Sniffer};

pub(super) struct Decoded {
    sniffer: Sniffer,
    /// Fewer than four letters between pushes.
    letters: Vec<u8>,
    is_padded: bool,
}

impl Decoded {
    pub(super) fn new(sniffer: Sniffer) -> Self {
        Self {
            sniffer,
            letters: Vec::new(),
            is_padded: false,
        }
    }

    /// False for anything but plain Base64 in lines, since decoders differ in what they skip.
    pub(super) fn push(&mut self, bytes: &[u8]) -> bool {
        let letters = bytes.iter().filter(|byte| !byte.is_ascii_whitespace());
        self.letters.extend(letters);
        let whole: Vec<u8> = self.letters.drain(..self.letters.len() / 4 * 4).collect();
        match BASE64_STANDARD.decode(&whole) {
            _ if whole.is_empty() => true,
            Ok(decoded) if !self.is_padded => {
                self.is_padded = whole.ends_with(b"=");
                self.sniffer.push(&decoded);
                true
            }
            _ => false,
        }
    }

    /// `None` if the last group of letters is cut short.
    pub(super) fn finish(self) -> Option<FileType> {
        self.letters.is_empty().then(|| self.sniffer.finish())
    }
}
