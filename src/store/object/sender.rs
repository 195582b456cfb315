//! Cuts files into parts and sends them, a few at a time.

use std::collections::VecDeque;
use std::future::pending;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use object_store::multipart::PartId;
use object_store::path::Path;
use object_store::{MultipartId, ObjectStoreExt, PutPayload};

use super::calls::Completion;
use super::objects::Objects;
use super::part_sizes::PartSizes;
use super::stage::{Memory, Stage, take_front, take_memory};
use crate::base::blocking::blocking;
use crate::base::reject::Rejection;
use crate::store::quota::Quota;
use crate::store::refusals::unavailable;
use crate::store::writer;
use crate::telemetry::metrics::METRICS;

/// Calls of one request that run at once. With that many out, the client is made to wait.
const CALLS: usize = 3;

/// A stored part with its number, or None for a whole file.
type Sent = Result<Option<(usize, PartId)>, Rejection>;

pub(super) struct Sender<'a> {
    objects: &'a Arc<Objects>,
    quota: &'a Arc<Quota>,
    sizes: PartSizes,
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

impl<'a> Sender<'a> {
    pub(super) fn new(
        objects: &'a Arc<Objects>,
        quota: &'a Arc<Quota>,
        bound: Option<u64>,
    ) -> Self {
        Self {
            objects,
            quota,
            sizes: PartSizes::new(bound, objects.bucket.config.equal_parts),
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
            let room = self.sizes.of(current.part)? - current.stage.size();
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
                    let (payload, _memory) = load(current.stage, &objects).await?;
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
            let (client, size) = (&objects.bucket.clients.prompt, stage.size());
            let (payload, _memory) = load(stage, &objects).await?;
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

/// Waits for memory, and moves the part there.
async fn load(stage: Stage, objects: &Objects) -> Result<(PutPayload, Memory), Rejection> {
    let memory = take_memory(&objects.bucket, stage.size()).await?;
    if objects.is_abandoned() {
        return Err(unavailable("the request has ended"));
    }
    Ok((stage.into_bytes().await?.into(), memory))
}
