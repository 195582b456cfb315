//! A part on its way to the store: on disk while it is gathered, and in memory while it is sent.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::bucket::Bucket;
use crate::base::blocking::blocking;
use crate::base::reject::Rejection;
use crate::store::manifest::Write;
use crate::store::quota::{Quota, Reservation};
use crate::store::refusals::{failed, unavailable};
use crate::store::writer;

const MIB: u64 = 1024 * 1024;
/// S3 takes at most 10,000 parts, of 5 MiB to 5 GiB each but the last.
pub(crate) const MAX_PARTS: u64 = 10_000;
pub(crate) const LEAST_PART: u64 = 8 * MIB;
/// In MiB, for all the parts that the process is sending.
const MEMORY: u32 = 128;

static BUDGET: Semaphore = Semaphore::const_new(MEMORY as usize);

pub(crate) type Memory = SemaphorePermit<'static>;

/// It counts against the spool's quota until it is read.
pub(crate) struct Stage {
    file: Option<File>,
    reservation: Reservation,
}

impl Stage {
    pub(crate) fn new(quota: &Arc<Quota>) -> Self {
        Self {
            file: None,
            reservation: quota.reservation(0),
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.reservation.stored()
    }

    /// Blocks.
    pub(crate) fn append(mut self, spool: &Path, data: &[Write]) -> Result<Self, Rejection> {
        self.reservation.spend(writer::size(data) as u64)?;
        let file = self.file.take();
        let file = (file.map_or_else(|| tempfile::tempfile_in(spool), Ok)).map_err(failed)?;
        writer::append(&file, data).map_err(failed)?;
        self.file = Some(file);
        Ok(self)
    }

    pub(crate) async fn into_bytes(self) -> Result<Bytes, Rejection> {
        let read = move || {
            let (size, stage) = (self.size(), self);
            let mut bytes = Vec::with_capacity(size as usize);
            if let Some(mut file) = stage.file.as_ref() {
                file.rewind()?;
                file.take(size).read_to_end(&mut bytes)?;
            }
            Ok(bytes.into())
        };
        blocking(read).await.map_err(failed)
    }
}

/// A part that is larger than the whole budget goes alone. The wait ends if the calls that hold the
/// memory can no longer succeed.
pub(crate) async fn take_memory(bucket: &Bucket, size: u64) -> Result<Memory, Rejection> {
    let mut permit = pin!(BUDGET.acquire_many(size.div_ceil(MIB).clamp(1, MEMORY.into()) as u32));
    loop {
        let successes = bucket.successes();
        match timeout(bucket.longest_outage(), &mut permit).await {
            Ok(permit) => return permit.map_err(unavailable),
            Err(_) if bucket.successes() == successes => {
                return Err(unavailable("the object store has stopped answering"));
            }
            Err(_) => {}
        }
    }
}

/// Takes up to `room` bytes off the front of `data`.
pub(crate) fn take_front(data: &mut VecDeque<Bytes>, mut room: u64) -> Vec<Write> {
    let mut front = Vec::new();
    while room > 0
        && let Some(mut bytes) = data.pop_front()
    {
        if bytes.len() as u64 > room {
            data.push_front(bytes.split_off(room as usize));
        }
        room -= bytes.len() as u64;
        front.push(Write::Data(bytes));
    }
    front
}
