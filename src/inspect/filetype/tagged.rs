//! Finds the sound behind ID3 tags, which may hold megabytes of cover art.

use super::{HEAD, media, mime};
use crate::inspect::slices::{array_at, take};

const TAG_HEADER: usize = 10;

/// What a tagged file may turn out to be.
pub(super) const CANDIDATES: [&str; 5] = [mime::MP3, mime::FLAC, mime::AAC, mime::AC3, mime::EAC3];

/// Reads a file from its first byte.
#[derive(Debug, Default)]
pub(super) struct Tags {
    /// How much of the current tag is yet to pass.
    left: usize,
    /// The start of what follows it.
    after: Vec<u8>,
}

impl Tags {
    /// Takes the next bytes. Returns the type once no later byte can change it.
    pub(super) fn push(&mut self, mut bytes: &[u8]) -> Option<&'static str> {
        while !bytes.is_empty() {
            self.left -= take(&mut bytes, self.left).len();
            let goal = match self.after.len() {
                ..TAG_HEADER => TAG_HEADER,
                _ => HEAD,
            };
            let missing = goal - self.after.len();
            self.after.extend_from_slice(take(&mut bytes, missing));
            if let Some(length) = tag_length(&self.after) {
                self.left = length;
                self.after.clear();
            } else if self.after.len() == HEAD {
                return Some(self.finish());
            }
        }
        None
    }

    pub(super) fn finish(&self) -> &'static str {
        if self.after.starts_with(b"fLaC") {
            return mime::FLAC;
        }
        let found = media::dolby(&self.after).or_else(|| media::audio_frames(&self.after));
        found.unwrap_or(mime::MP3)
    }
}

/// The length of the tag that `bytes` start, without its header.
fn tag_length(bytes: &[u8]) -> Option<usize> {
    let [b'I', b'D', b'3', version @ 2..=4, _, flags, digits @ ..] =
        array_at::<TAG_HEADER>(bytes, 0)?
    else {
        return None;
    };
    let append = |length: usize, digit: &u8| length << 7 | usize::from(digit & 0x7F);
    let has_footer = version == 4 && flags & 0x10 != 0;
    Some(digits.iter().fold(0, append) + usize::from(has_footer) * TAG_HEADER)
}
