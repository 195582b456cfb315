//! One pool of equal blocks for the process, into which sockets are read.
//!
//! A reader takes a block when it polls and gives it back if nothing came, so a stalled upload
//! holds none. Nobody ever waits for a block, since its holder may be waiting for a slow client.
//! When the budget is used up, readers make do with small buffers of their own.

use std::sync::LazyLock;

use bytes::Bytes;
use parking_lot::Mutex;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;
/// Large enough to make a system call and a hop to a disk thread worth their cost.
pub(crate) const BLOCK_SIZE: usize = 256 * KIB;
const SMALL_BUFFER_SIZE: usize = 16 * KIB;
const BUDGET_PER_CORE: usize = 4 * MIB;
const LARGEST_BUDGET: usize = 64 * MIB;

pub(crate) static POOL: LazyLock<Pool> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Pool::new(LARGEST_BUDGET.min(cores * BUDGET_PER_CORE))
});

pub(crate) struct Pool {
    most_blocks: usize,
    blocks: Mutex<Blocks>,
}

#[derive(Default)]
struct Blocks {
    /// The last to come back is the first to go out, because it is still in the CPU's cache.
    free: Vec<Vec<u8>>,
    in_use: usize,
}

/// Room for one read.
pub(crate) struct Buffer {
    bytes: Vec<u8>,
    /// None for a small buffer, which is simply freed.
    pool: Option<&'static Pool>,
}

impl Pool {
    fn new(budget: usize) -> Self {
        Self {
            most_blocks: budget / BLOCK_SIZE,
            blocks: Mutex::default(),
        }
    }

    pub(crate) fn budget(&self) -> usize {
        self.most_blocks * BLOCK_SIZE
    }

    pub(crate) fn bytes_in_use(&self) -> usize {
        self.blocks.lock().in_use * BLOCK_SIZE
    }

    pub(crate) fn take(&'static self) -> Buffer {
        let mut blocks = self.blocks.lock();
        let (bytes, pool) = if blocks.in_use < self.most_blocks {
            blocks.in_use += 1;
            let free = blocks.free.pop();
            (
                free.unwrap_or_else(|| Vec::with_capacity(BLOCK_SIZE)),
                Some(self),
            )
        } else {
            (Vec::with_capacity(SMALL_BUFFER_SIZE), None)
        };
        Buffer { bytes, pool }
    }
}

impl Buffer {
    /// The vector to read into, or None if it is full. It must not be made to grow.
    pub(crate) fn room(&mut self) -> Option<&mut Vec<u8>> {
        Some(&mut self.bytes).filter(|bytes| bytes.len() < bytes.capacity())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The block returns to the pool when the last slice of these bytes is dropped. A few bytes
    /// are copied instead, so that a trickle does not hold a block for each of its pieces.
    pub(crate) fn into_bytes(self) -> Bytes {
        if self.bytes.len() < self.bytes.capacity() / 4 {
            Bytes::copy_from_slice(&self.bytes)
        } else {
            Bytes::from_owner(self)
        }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(pool) = self.pool {
            self.bytes.clear();
            let mut blocks = pool.blocks.lock();
            blocks.in_use -= 1;
            blocks.free.push(std::mem::take(&mut self.bytes));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pool_of(blocks: usize) -> &'static Pool {
        Box::leak(Box::new(Pool::new(blocks * BLOCK_SIZE)))
    }

    fn read(pool: &'static Pool, most: usize) -> Bytes {
        let mut buffer = pool.take();
        let room = buffer.room().unwrap();
        room.resize(most.min(room.capacity()), 7);
        buffer.into_bytes()
    }

    #[test]
    fn a_block_is_used_again_once_its_last_slice_is_dropped() {
        let pool = pool_of(1);
        let whole = read(pool, BLOCK_SIZE);
        let (address, slice) = (whole.as_ptr(), whole.slice(1..2));
        drop(whole);
        assert_eq!(read(pool, BLOCK_SIZE).len(), SMALL_BUFFER_SIZE);
        drop(slice);
        assert_eq!(read(pool, BLOCK_SIZE).as_ptr(), address);
    }

    #[test]
    fn a_short_read_holds_no_block() {
        let pool = pool_of(1);
        let short = read(pool, 100);
        assert_eq!(read(pool, BLOCK_SIZE).len(), BLOCK_SIZE);
        assert_eq!(short, [7; 100].as_slice());
    }
}
