//! Moves bytes between async tasks and files, in blocks large enough to be worth a thread hop.

use std::fs::File;
use std::io::{self, IoSlice, Write as _};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, stream};

use crate::base::blocking::blocking;
use crate::store::manifest::Write;

const READ_BYTES: u64 = 256 * 1024;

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

pub(crate) fn size(batch: &[Write]) -> u64 {
    data(batch).map(|bytes| bytes.len() as u64).sum()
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
