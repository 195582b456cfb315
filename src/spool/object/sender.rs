//! Cuts files into parts and sends them, a few at a time.

use std::collections::VecDeque;
use std::fs::File;
use std::future::pending;
use std::io::{Read, Seek};
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use object_store::multipart::PartId;
use object_store::path::Path;
use object_store::{MultipartId, ObjectStoreExt, PutPayload};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::bucket::Bucket;
use super::calls::Completion;
use super::objects::Objects;
use crate::base::blocking::blocking;
use crate::base::reject::Rejection;
use crate::manifest::Write;
use crate::spool::quota::{Quota, Reservation};
use crate::spool::refusals::{failed, unavailable};
use crate::spool::writer;
use crate::telemetry::metrics::METRICS;

const MIB: u64 = 1024 * 1024;
/// S3 takes at most 10,000 parts, of 5 MiB to 5 GiB each but the last.
const MAX_PARTS: u64 = 10_000;
const LEAST_PART: u64 = 8 * MIB;
/// Calls of one request that run at once. With that many out, the client is made to wait.
const CALLS: usize = 3;
/// In MiB, for all the parts that the process is sending.
const MEMORY: u32 = 128;

static BUDGET: Semaphore = Semaphore::const_new(MEMORY as usize);

/// A stored part with its number, or None for a whole file.
type Sent = Result<Option<(usize, PartId)>, Rejection>;

pub(super) struct Sender<'a> {
    objects: &'a Arc<Objects>,
    quota: &'a Arc<Quota>,
    bound: Option<u64>,
    files: usize,
    current: Option<Current>,
    running: FuturesUnordered<BoxFuture<'static, Sent>>,
    /// Those of the current file that the store has.
    parts: Vec<(usize, PartId)>,
}

/// The file that is arriving.
struct Current {
    key: Path,
    /// Begun only when the file outgrows one part.
    upload: Option<MultipartId>,
    /// The number of the part that is being gathered.
    part: usize,
    stage: Stage,
    size: u64,
}

/// One part on disk. It counts against the spool's quota until it is sent.
struct Stage {
    file: Option<File>,
    reservation: Reservation,
}

impl<'a> Sender<'a> {
    pub(super) fn new(
        objects: &'a Arc<Objects>,
        quota: &'a Arc<Quota>,
        bound: Option<u64>,
    ) -> Self {
        Self {
            objects,
            quota,
            bound,
            files: 0,
            current: None,
            running: FuturesUnordered::new(),
            parts: Vec::new(),
        }
    }

    /// Resolves if a call fails. Cancel-safe.
    pub(super) async fn failure(&mut self) -> Rejection {
        match self.wait_until_running(0).await {
            Ok(()) => pending().await,
            Err(failure) => failure,
        }
    }

    pub(super) async fn next_file(&mut self) -> Result<(), Rejection> {
        self.end_file().await?;
        self.current = Some(Current {
            key: self.objects.bucket.key(self.objects.id, self.files),
            upload: None,
            part: 0,
            stage: Stage::new(self.quota),
            size: 0,
        });
        self.files += 1;
        Ok(())
    }

    pub(super) async fn write(&mut self, mut data: VecDeque<Bytes>) -> Result<(), Rejection> {
        while !data.is_empty()
            && let Some(mut current) = self.current.take()
        {
            let room = part_size(self.bound, current.part) - current.stage.reservation.stored();
            if room == 0 {
                self.send_part(&mut current).await?;
            } else {
                let fitting = take_front(&mut data, room);
                current.size += writer::size(&fitting) as u64;
                let spool = self.objects.bucket.spool.clone();
                current.stage = blocking(move || current.stage.append(&spool, &fitting)).await?;
            }
            self.current = Some(current);
        }
        Ok(())
    }

    pub(super) async fn finish(mut self) -> Result<(), Rejection> {
        self.end_file().await?;
        self.wait_until_running(0).await
    }

    async fn end_file(&mut self) -> Result<(), Rejection> {
        let Some(mut current) = self.current.take() else {
            return Ok(());
        };
        let objects = self.objects.clone();
        let Some(upload) = current.upload.clone() else {
            objects.add(current.size);
            return self
                .start(async move {
                    let client = &objects.bucket.clients.prompt;
                    let (payload, _memory) = current.stage.load(&objects).await?;
                    let put = || client.put(&current.key, payload.clone());
                    objects.call("put", put).await?;
                    METRICS.store_bytes.inc_by(current.size);
                    Ok(None)
                })
                .await;
        };
        self.send_part(&mut current).await?;
        self.wait_until_running(0).await?;
        self.parts.sort_by_key(|(number, _)| *number);
        let completion = Completion {
            key: current.key,
            upload,
            parts: self.parts.drain(..).map(|(_, part)| part).collect(),
            size: current.size,
        };
        objects.add(current.size);
        self.objects
            .bucket
            .spawn(async move {
                let is_wanted = || !objects.is_abandoned();
                objects.bucket.complete(&completion, is_wanted).await?;
                objects.open.lock().take();
                Ok(())
            })
            .await
    }

    async fn send_part(&mut self, current: &mut Current) -> Result<(), Rejection> {
        let upload = match current.upload.clone() {
            Some(upload) => upload,
            None => self.begin(current.key.clone()).await?,
        };
        let stage = std::mem::replace(&mut current.stage, Stage::new(self.quota));
        let (objects, key, number) = (self.objects.clone(), current.key.clone(), current.part);
        (current.upload, current.part) = (Some(upload.clone()), number + 1);
        self.start(async move {
            let (client, size) = (&objects.bucket.clients.prompt, stage.reservation.stored());
            let (payload, _memory) = stage.load(&objects).await?;
            let put = || client.put_part(&key, &upload, number, payload.clone());
            let part = objects.call("part", put).await?;
            METRICS.store_bytes.inc_by(size);
            Ok(Some((number, part)))
        })
        .await
    }

    async fn begin(&mut self, key: Path) -> Result<MultipartId, Rejection> {
        let objects = self.objects.clone();
        self.objects
            .bucket
            .spawn(async move {
                let create = || objects.bucket.clients.prompt.create_multipart(&key);
                let upload = objects.call("create", create).await?;
                *objects.open.lock() = Some((key, upload.clone()));
                Ok(upload)
            })
            .await
    }

    async fn start(
        &mut self,
        call: impl Future<Output = Sent> + Send + 'static,
    ) -> Result<(), Rejection> {
        self.wait_until_running(CALLS - 1).await?;
        self.running.push(Box::pin(self.objects.bucket.spawn(call)));
        Ok(())
    }

    async fn wait_until_running(&mut self, at_most: usize) -> Result<(), Rejection> {
        while self.running.len() > at_most
            && let Some(sent) = self.running.next().await
        {
            self.parts.extend(sent?);
        }
        Ok(())
    }
}

impl Stage {
    fn new(quota: &Arc<Quota>) -> Self {
        Self {
            file: None,
            reservation: quota.reservation(0),
        }
    }

    /// Blocks.
    fn append(mut self, spool: &std::path::Path, data: &[Write]) -> Result<Self, Rejection> {
        self.reservation.spend(writer::size(data) as u64)?;
        let file = self
            .file
            .take()
            .map_or_else(|| tempfile::tempfile_in(spool), Ok)
            .map_err(failed)?;
        writer::append(&file, data).map_err(failed)?;
        self.file = Some(file);
        Ok(self)
    }

    /// Waits for memory, and moves the part there.
    async fn load(
        self,
        objects: &Objects,
    ) -> Result<(PutPayload, SemaphorePermit<'static>), Rejection> {
        let size = self.reservation.stored();
        let memory = take_memory(&objects.bucket, size).await?;
        if objects.is_abandoned() {
            return Err(unavailable("the request has ended"));
        }
        let read = move || {
            let Self {
                file,
                reservation: _reservation,
            } = self;
            let mut bytes = Vec::with_capacity(size as usize);
            if let Some(mut file) = file {
                file.rewind()?;
                file.take(size).read_to_end(&mut bytes)?;
            }
            Ok(bytes.into())
        };
        Ok((blocking(read).await.map_err(failed)?, memory))
    }
}

/// A part that is larger than the whole budget goes alone. The wait ends if the calls that hold the
/// memory can no longer succeed.
async fn take_memory(bucket: &Bucket, size: u64) -> Result<SemaphorePermit<'static>, Rejection> {
    let mut permit = pin!(BUDGET.acquire_many(size.div_ceil(MIB).clamp(1, MEMORY.into()) as u32));
    loop {
        let successes = bucket.successes();
        match timeout(bucket.longest_outage(), &mut permit).await {
            Ok(permit) => return permit.map_err(unavailable),
            Err(_) if bucket.successes() == successes => {
                return Err(unavailable("S3 has stopped answering"));
            }
            Err(_) => {}
        }
    }
}

/// Equal parts, as some stores demand, where they reach the file's bound. Otherwise they double with
/// each thousand, which reaches S3's largest object. So only bytes that were sent make a part large.
fn part_size(bound: Option<u64>, part: usize) -> u64 {
    match bound {
        Some(bound) if bound <= MAX_PARTS * LEAST_PART => LEAST_PART,
        _ => LEAST_PART << (part / 1000).min(9),
    }
}

fn take_front(data: &mut VecDeque<Bytes>, mut room: u64) -> Vec<Write> {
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

#[cfg(test)]
mod tests {
    use super::*;

    const TIB: u64 = 1 << 40;

    #[test]
    fn parts_reach_any_size_within_the_limits_of_s3() {
        for bound in [
            Some(0),
            Some(80_000 * MIB),
            Some(80_000 * MIB + 1),
            Some(5 * TIB),
            None,
        ] {
            let sizes: Vec<_> = (0..MAX_PARTS as usize)
                .map(|part| part_size(bound, part))
                .collect();
            assert!(
                sizes
                    .iter()
                    .all(|size| (5 * MIB..=5 * 1024 * MIB).contains(size)),
                "{bound:?}"
            );
            assert_eq!(sizes[0], LEAST_PART, "{bound:?}");
            assert!(
                sizes.iter().sum::<u64>() >= bound.unwrap_or(5 * TIB),
                "{bound:?}"
            );
        }
    }
}
