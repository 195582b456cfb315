//! SHA-256 that can be put aside between two requests, and taken up by another process.

use serde::{Deserialize, Serialize};
use sha2::compress256;

const BLOCK: usize = 64;
/// FIPS 180-4, 5.3.3.
const START: [u32; 8] = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

/// Its fields are those of the standard, so the stored form depends on no library.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sha256 {
    words: [u32; 8],
    /// Less than a block.
    pending: Vec<u8>,
    size: u64,
}

impl Default for Sha256 {
    fn default() -> Self {
        Self {
            words: START,
            pending: Vec::new(),
            size: 0,
        }
    }
}

impl Sha256 {
    pub(super) fn update(&mut self, bytes: &[u8]) {
        self.size += bytes.len() as u64;
        let missing = (BLOCK - self.pending.len() % BLOCK).min(bytes.len());
        let (front, rest) = bytes.split_at(missing);
        self.pending.extend_from_slice(front);
        if self.pending.len() >= BLOCK {
            let (blocks, left) = rest.as_chunks::<BLOCK>();
            for block in self.pending.as_chunks::<BLOCK>().0.iter().chain(blocks) {
                compress256(&mut self.words, std::slice::from_ref(block.into()));
            }
            self.pending = left.to_vec();
        }
    }

    /// In lower-case hex.
    pub(super) fn finish(mut self) -> String {
        let bits = self.size.wrapping_mul(8).to_be_bytes();
        let zeros = (2 * BLOCK - 1 - bits.len() - self.pending.len() % BLOCK) % BLOCK;
        self.update(&[&[0x80], &vec![0; zeros][..], &bits].concat());
        hex::encode(self.words.map(u32::to_be_bytes).as_flattened())
    }
}

#[cfg(test)]
mod tests {
    use ring::digest::{SHA256, digest};

    use super::*;

    #[test]
    fn it_agrees_with_ring_wherever_it_is_put_aside() {
        let bytes: Vec<u8> = (0..200).collect();
        for size in 0..bytes.len() {
            for cut in 0..=size {
                let mut first = Sha256::default();
                first.update(&bytes[..cut]);
                let stored = serde_json::to_string(&first).unwrap();
                let mut second: Sha256 = serde_json::from_str(&stored).unwrap();
                second.update(&bytes[cut..size]);
                assert_eq!(
                    second.finish(),
                    hex::encode(digest(&SHA256, &bytes[..size]))
                );
            }
        }
    }
}
