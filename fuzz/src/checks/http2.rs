//! Input: bytes from a client, from the preface on.

use crate::input::chunk_sizes;
use crate::net::client::frames::Heads;

pub fn check(bytes: &[u8]) {
    let follow = |chunk_size| {
        let mut heads = Heads::new();
        bytes.chunks(chunk_size).for_each(|chunk| heads.push(chunk));
        heads.unfinished()
    };
    for size in chunk_sizes(bytes) {
        assert_eq!(follow(size), follow(usize::MAX), "chunks of {size}");
    }
}
