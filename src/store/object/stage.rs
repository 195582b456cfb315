//! A part on its way to the store: on disk while it is gathered, and in memory while it is sent.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use object_store::PutPayload;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::bucket::Bucket;
use crate::base::reject::Rejection;
use crate::store::disk::scratch::Scratch;
use crate::store::quota::Quota;
use crate::store::refusals::unavailable;

const MIB: u64 = 1024 * 1024;
/// In MiB, for all the parts that the process is sending.
const MEMORY: u32 = 128;

static BUDGET: Semaphore = Semaphore::const_new(MEMORY as usize);

pub(crate) type Memory = SemaphorePermit<'static>;

/// It counts against the spool's quota until it is read.
pub(crate) struct Stage {
    bucket: Arc<Bucket>,
    quota: Arc<Quota>,
    file: Arc<Scratch>,
}

impl Stage {
    pub(crate) fn new(bucket: &Arc<Bucket>, quota: &Arc<Quota>) -> Self {
        Self {
            bucket: bucket.clone(),
            quota: quota.clone(),
            file: Arc::new(Scratch::new(&bucket.spool, quota)),
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.file.size()
    }

    pub(crate) async fn append(&self, data: Vec<Bytes>) -> Result<(), Rejection> {
        self.file.clone().append(data).await
    }

    /// Leaves an empty stage in its place.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(&self.bucket, &self.quota))
    }

    /// Waits for memory, and moves the part there: the `front_size` bytes of `front`, then its own.
    pub(crate) async fn load(
        self,
        front_size: u64,
        front: impl Future<Output = Result<Vec<Bytes>, Rejection>>,
    ) -> Result<(PutPayload, Memory), Rejection> {
        let size = self.size();
        let memory = take_memory(&self.bucket, front_size + size).await?;
        let mut pieces = front.await?;
        pieces.push(match size {
            0 => Bytes::new(),
            _ => self.file.read_at(size, 0).await?,
        });
        Ok((PutPayload::from_iter(pieces), memory))
    }
}

/// A part that is larger than the whole budget goes alone. The wait ends if the calls that hold the
/// memory can no longer succeed.
async fn take_memory(bucket: &Bucket, size: u64) -> Result<Memory, Rejection> {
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
pub(crate) fn take_front(data: &mut VecDeque<Bytes>, mut room: u64) -> Vec<Bytes> {
    let mut front = Vec::new();
    while room > 0
        && let Some(mut bytes) = data.pop_front()
    {
        if bytes.len() as u64 > room {
            data.push_front(bytes.split_off(room as usize));
        }
        room -= bytes.len() as u64;
        front.push(bytes);
    }
    front
}
