//! A nameless file of the spool, which counts against its quota. Every call blocks.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::OnceLock;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::base::reject::Rejection;
use crate::store::quota::Reservation;
use crate::store::refusals::{failed, shrunk};

pub(crate) struct Scratch {
    spool: PathBuf,
    /// Made by the first write.
    file: OnceLock<File>,
    reservation: Mutex<Reservation>,
}

impl Scratch {
    pub(in crate::store) fn new(spool: PathBuf, reservation: Reservation) -> Self {
        Self {
            spool,
            file: OnceLock::new(),
            reservation: Mutex::new(reservation),
        }
    }

    /// For bytes that lengthen the file.
    pub(crate) fn write_at(&self, bytes: &[u8], offset: u64) -> Result<(), Rejection> {
        self.reservation.lock().spend(bytes.len() as u64)?;
        let file = match self.file.get() {
            Some(file) => file,
            None => {
                let file = tempfile::tempfile_in(&self.spool).map_err(failed)?;
                self.file.get_or_init(|| file)
            }
        };
        file.write_all_at(bytes, offset).map_err(failed)
    }

    pub(crate) fn read_at(&self, size: usize, offset: u64) -> Result<Bytes, Rejection> {
        let (file, mut bytes) = (self.file.get().ok_or_else(shrunk)?, vec![0; size]);
        file.read_exact_at(&mut bytes, offset).map_err(failed)?;
        Ok(bytes.into())
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // Closing it frees all its blocks, which takes a while.
        if let (Some(file), Ok(runtime)) = (self.file.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn_blocking(|| drop(file));
        }
    }
}
