//! Moves bytes between async tasks and files, in blocks large enough to be worth a thread hop.

use std::fs::File;
use std::io::{self, IoSlice, Write as _};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::{StreamExt, stream};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::Chunks;
use crate::base::blocking::blocking;
use crate::manifest::Write;

/// How long one upload may keep a disk thread while its next batch is always ready.
const TURN: Duration = Duration::from_millis(50);
/// How long a batch waits to fill, and so how long a stalled upload keeps bytes in memory.
const LINGER: Duration = Duration::from_millis(20);
const READ_BYTES: u64 = 256 * 1024;

/// The way from the socket to a store. It holds `depth` writes, and so does a batch, so that the
/// next batch is read while the last is written.
pub(crate) fn channel(depth: usize) -> (mpsc::Sender<Write>, mpsc::Receiver<Write>) {
    mpsc::channel(depth)
}

/// A write and those that follow it closely.
pub(crate) async fn gather(first: Write, writes: &mut mpsc::Receiver<Write>) -> Vec<Write> {
    let mut batch = vec![first];
    let fill = async {
        while batch.len() < writes.max_capacity() {
            let room = writes.max_capacity() - batch.len();
            if writes.recv_many(&mut batch, room).await == 0 {
                break;
            }
        }
    };
    let _ = timeout(LINGER, fill).await;
    batch
}

/// Gives `write` the batch, and then each further one that is ready by then. A thread that went
/// back to sleep in between would leave the disk idle for as long as two wake-ups take. Blocks.
pub(crate) fn keep_writing<E>(
    mut batch: Vec<Write>,
    writes: &mut mpsc::Receiver<Write>,
    mut write: impl FnMut(&[Write]) -> Result<(), E>,
) -> Result<(), E> {
    let (started, depth) = (Instant::now(), writes.max_capacity());
    while !batch.is_empty() {
        write(&batch)?;
        batch.clear();
        if started.elapsed() < TURN {
            batch.extend(std::iter::from_fn(|| writes.try_recv().ok()).take(depth));
        }
    }
    Ok(())
}

/// Runs of writes to one file. Each but the first starts with [`Write::NextFile`].
pub(super) fn by_file(batch: &[Write]) -> impl Iterator<Item = &[Write]> + Send {
    batch.chunk_by(|_, next| matches!(next, Write::Data(_)))
}

pub(crate) fn data(batch: &[Write]) -> impl Iterator<Item = &Bytes> {
    batch.iter().filter_map(|write| match write {
        Write::Data(bytes) => Some(bytes),
        Write::NextFile => None,
    })
}

pub(crate) fn size(batch: &[Write]) -> usize {
    data(batch).map(Bytes::len).sum()
}

/// Appends a batch's data, as a rule in one system call. Blocks.
pub(crate) fn append(mut file: &File, batch: &[Write]) -> io::Result<()> {
    let mut slices: Vec<_> = data(batch).map(|bytes| IoSlice::new(bytes)).collect();
    let mut rest = slices.as_mut_slice();
    while !rest.is_empty() {
        match file.write_vectored(rest) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => IoSlice::advance_slices(&mut rest, written),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Streams exactly `range` of a file; a file that ends sooner is an error.
pub(crate) fn read(file: File, range: std::ops::Range<u64>) -> Chunks {
    let (file, end) = (Arc::new(file), range.end);
    let block = move |start: u64| {
        let file = file.clone();
        blocking(move || {
            let mut block = vec![0; READ_BYTES.min(end - start) as usize];
            file.read_exact_at(&mut block, start)?;
            Ok(block.into())
        })
    };
    let starts = range.step_by(READ_BYTES as usize);
    stream::iter(starts).then(block).boxed()
}
