//! Input: a file.

use crate::input::chunk_sizes;
use crate::inspect::picture::{Fault, Gauge};

pub fn check(file: &[u8]) {
    // Under the high limit, a walk goes on past the sizes that it meets.
    for limit in [1 << 20, u64::MAX - 1] {
        let whole = measure(file, limit, usize::MAX, false);
        if let Err(Fault::TooLarge { width, height }) = whole {
            assert!(u128::from(width) * u128::from(height) > u128::from(limit));
        }
        for size in chunk_sizes(file) {
            for skips in [false, true] {
                // A file of two formats may have a fault in each, and either may be met first.
                let split = measure(file, limit, size, skips);
                assert_eq!(split.is_ok(), whole.is_ok(), "chunks of {size}");
            }
        }
    }
}

fn measure(mut file: &[u8], limit: u64, chunk_size: usize, skips: bool) -> Result<(), Fault> {
    let mut gauge = Gauge::new(limit);
    while !file.is_empty() {
        let (chunk, rest) = file.split_at(chunk_size.min(file.len()));
        gauge.push(chunk)?;
        file = rest;
        if skips && gauge.is_settled() {
            return Ok(());
        }
        if skips {
            let gap = gauge.unwanted().min(file.len() as u64);
            gauge.skip(gap);
            file = &file[gap as usize..];
        }
    }
    gauge.finish()
}
