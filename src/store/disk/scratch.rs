//! A nameless file of the spool, which counts against its quota.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use tokio::runtime::Handle;

use crate::base::blocking::blocking;
use crate::base::reject::Rejection;
use crate::store::manifest::Write;
use crate::store::quota::{Quota, Reservation};
use crate::store::refusals::{failed, shrunk};
use crate::store::writer;

pub(crate) struct Scratch {
    spool: PathBuf,
    /// Made by the first write.
    file: OnceLock<File>,
    reservation: Arc<Reservation>,
}

impl Scratch {
    pub(in crate::store) fn new(spool: &Path, quota: &Arc<Quota>) -> Self {
        Self {
            spool: spool.to_owned(),
            file: OnceLock::new(),
            reservation: quota.reservation(0),
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.reservation.stored()
    }

    pub(crate) async fn append(self: Arc<Self>, data: Vec<Bytes>) -> Result<(), Rejection> {
        let data: Vec<_> = data.into_iter().map(Write::Data).collect();
        let (scratch, size) = (self.clone(), writer::size(&data));
        let write = move || writer::append(scratch.file()?, &data).map_err(failed);
        self.reservation.spend(size, write).await
    }

    pub(crate) async fn read_at(
        self: Arc<Self>,
        size: u64,
        offset: u64,
    ) -> Result<Bytes, Rejection> {
        let read = move || {
            let (file, mut bytes) = (self.file.get().ok_or_else(shrunk)?, vec![0; size as usize]);
            file.read_exact_at(&mut bytes, offset).map_err(failed)?;
            Ok(bytes.into())
        };
        blocking(read).await
    }

    /// Blocks.
    fn file(&self) -> Result<&File, Rejection> {
        if let Some(file) = self.file.get() {
            return Ok(file);
        }
        let file = tempfile::tempfile_in(&self.spool).map_err(failed)?;
        Ok(self.file.get_or_init(|| file))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // Closing it frees all its blocks, which takes a while.
        if let (Some(file), Ok(runtime)) = (self.file.take(), Handle::try_current()) {
            runtime.spawn_blocking(|| drop(file));
        }
    }
}
