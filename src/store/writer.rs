//! Moves bytes between async tasks and files, in blocks large enough to be worth a thread hop.

use std::fs::File;
use std::io::{self, IoSlice, Write as _};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, stream};

use super::queue::{Batch, Receiver};
use crate::base::blocking::blocking;
use crate::store::manifest::Write;

/// How long one upload may keep a disk thread while its next batch is always ready.
const TURN: Duration = Duration::from_millis(50);
const READ_BYTES: u64 = 256 * 1024;

/// Gives `write` the batch, and then each further one that follows closely. A thread that went back
/// to its pool in between would leave the disk idle for as long as two wake-ups take. Blocks.
pub(crate) fn keep_writing<E>(
    first: Batch,
    writes: &mut Receiver,
    mut write: impl FnMut(&[Write]) -> Result<(), E>,
) -> Result<(), E> {
    let (started, mut next) = (Instant::now(), Some(first));
    while let Some(batch) = next {
        write(&batch)?;
        drop(batch);
        next = (started.elapsed() < TURN)
            .then(|| writes.next_soon())
            .flatten();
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
pub(crate) fn read(
    file: File,
    range: std::ops::Range<u64>,
) -> BoxStream<'static, io::Result<Bytes>> {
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
