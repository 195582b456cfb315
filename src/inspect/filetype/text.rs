//! Whether bytes are text, and in which encoding.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Encoding {
    /// UTF-8, Windows-1252 or any other encoding that extends ASCII.
    Bytes,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// The encoding of a file that starts with `head`, or `None` if it is not text.
    pub(super) fn of_text(head: &[u8]) -> Option<Self> {
        if reads_as_text(head.iter().map(|&byte| byte.into())) && !has_utf16_mark(head) {
            // A small JPEG's or MP3's first byte, and no word's.
            return (head.first() != Some(&0xFF)).then_some(Self::Bytes);
        }
        [Self::Utf16Le, Self::Utf16Be]
            .into_iter()
            .find(|encoding| encoding.is_utf16_text(head))
    }

    /// Joins two bytes of UTF-16.
    pub(super) fn unit(self, pair: [u8; 2]) -> u16 {
        match self {
            Self::Utf16Be => u16::from_be_bytes(pair),
            _ => u16::from_le_bytes(pair),
        }
    }

    fn is_utf16_text(self, head: &[u8]) -> bool {
        let (pairs, _) = head.as_chunks();
        let units = pairs.iter().map(|&pair| self.unit(pair));
        // Nearly any bytes are valid UTF-16, so without a mark it must look like ASCII or markup.
        let likely = match units.clone().next() {
            Some(0xFEFF | 0x3C) => true,
            // Each such unit has a zero byte, and counting those is far quicker.
            _ if memchr::memchr_iter(0, head).count() * 2 <= pairs.len() => false,
            _ => units.clone().filter(|&unit| unit < 0x80).count() * 2 > pairs.len(),
        };
        // One is allowed, since the head may end inside a surrogate pair.
        let broken = char::decode_utf16(units.clone()).filter(Result::is_err);
        likely && reads_as_text(units) && broken.count() <= 1
    }
}

fn has_utf16_mark(head: &[u8]) -> bool {
    head.starts_with(b"\xFF\xFE") || head.starts_with(b"\xFE\xFF")
}

/// Text has no NUL, and few control characters other than layout, escapes and separators.
fn reads_as_text(units: impl ExactSizeIterator<Item = u16>) -> bool {
    let mut strays_left = units.len() / 32;
    for unit in units {
        match unit {
            0 => return false,
            0x01..=0x07 | 0x0E..=0x19 | 0x7F => match strays_left.checked_sub(1) {
                Some(left) => strays_left = left,
                None => return false,
            },
            _ => {}
        }
    }
    true
}
