//! Reads from bytes that may be too short.

/// Splits up to `most` bytes off the front of `bytes`.
pub(super) fn take<'a>(bytes: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (front, rest) = bytes.split_at(most.min(bytes.len()));
    *bytes = rest;
    front
}

/// Whether `bytes` has `pattern` at `offset`.
pub(super) fn has_at(bytes: &[u8], offset: usize, pattern: &[u8]) -> bool {
    bytes
        .get(offset..)
        .is_some_and(|rest| rest.starts_with(pattern))
}

/// The `N` bytes at `offset`, if they are there.
pub(super) fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

pub(super) fn contains(bytes: &[u8], pattern: &[u8]) -> bool {
    memchr::memmem::find(bytes, pattern).is_some()
}

/// Which end of a number comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Endian {
    Big,
    Little,
}

impl Endian {
    /// The unsigned number of `width` bytes, at most eight, at `offset`.
    pub(super) fn at(self, bytes: &[u8], offset: usize, width: usize) -> Option<u64> {
        let digits = bytes.get(offset..)?.get(..width)?.iter();
        let append = |number: u64, &digit| number << 8 | u64::from(digit);
        Some(match self {
            Self::Big => digits.fold(0, append),
            Self::Little => digits.rev().fold(0, append),
        })
    }
}
