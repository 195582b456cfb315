//! Cuts the files of a plain upload into parts, and keeps a few of them on their way.

use std::collections::{BTreeMap, VecDeque};
use std::future::pending;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use object_store::PutPayload;
use object_store::path::Path;

use super::multipart::Multipart;
use super::objects::Objects;
use super::part_sizes::PartSizes;
use super::stage::{Memory, Stage, take_front};
use crate::base::reject::Rejection;
use crate::store::quota::Quota;
use crate::store::refusals::unavailable;

/// Calls of one request that run at once. With that many out, the client is made to wait.
const CALLS: usize = 3;

/// A stored part with its number, or None for a whole file.
type Sent = Result<Option<(usize, String)>, Rejection>;

pub(super) struct Sender {
    objects: Arc<Objects>,
    sizes: PartSizes,
    files: usize,
    /// The number of the part that is being gathered.
    part: usize,
    stage: Stage,
    /// Of the current file, up to the stage.
    sent: u64,
    running: FuturesUnordered<BoxFuture<'static, Sent>>,
    /// Those of the current file that the store has.
    parts: BTreeMap<usize, String>,
}

impl Sender {
    pub(super) fn new(objects: &Arc<Objects>, quota: &Arc<Quota>, bound: Option<u64>) -> Self {
        Self {
            objects: objects.clone(),
            sizes: PartSizes::new(bound, objects.bucket.config.equal_parts),
            files: 0,
            part: 0,
            stage: Stage::new(&objects.bucket, quota),
            sent: 0,
            running: FuturesUnordered::new(),
            parts: BTreeMap::new(),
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
        (self.files, self.part, self.sent) = (self.files + 1, 0, 0);
        Ok(())
    }

    pub(super) async fn write(&mut self, mut data: VecDeque<Bytes>) -> Result<(), Rejection> {
        while !data.is_empty() && self.files > 0 {
            match self.sizes.of(self.part)? - self.stage.size() {
                0 => drop(self.send_part().await?),
                room => self.stage.append(take_front(&mut data, room)).await?,
            }
        }
        Ok(())
    }

    pub(super) async fn finish(mut self) -> Result<(), Rejection> {
        self.end_file().await?;
        self.wait_until_running(0).await
    }

    fn key(&self) -> Path {
        self.objects.bucket.key(self.objects.id, self.files - 1)
    }

    async fn end_file(&mut self) -> Result<(), Rejection> {
        if self.files == 0 {
            return Ok(());
        }
        let (objects, size) = (self.objects.clone(), self.sent + self.stage.size());
        if self.part == 0 {
            let (key, stage) = (self.key(), self.stage.take());
            objects.add(size);
            let put = async move {
                let (payload, _memory) = load(stage, &objects).await?;
                let is_wanted = || objects.is_wanted();
                objects.bucket.put(&key, payload, is_wanted).await?;
                Ok(None)
            };
            return self.start(put).await;
        }
        let multipart = self.send_part().await?;
        self.wait_until_running(0).await?;
        let parts: Vec<_> = std::mem::take(&mut self.parts).into_values().collect();
        objects.add(size);
        let complete = async move {
            let is_wanted = || objects.is_wanted();
            multipart.complete(&parts, size, is_wanted).await?;
            objects.open.lock().take();
            Ok(())
        };
        self.objects.bucket.spawn(complete).await
    }

    /// Returns the upload that the part belongs to.
    async fn send_part(&mut self) -> Result<Multipart, Rejection> {
        let multipart = self.multipart().await?;
        let (objects, upload) = (self.objects.clone(), multipart.clone());
        let (stage, number) = (self.stage.take(), self.part);
        (self.part, self.sent) = (number + 1, self.sent + stage.size());
        let send = async move {
            let (payload, _memory) = load(stage, &objects).await?;
            let is_wanted = || objects.is_wanted();
            let name = upload.send(number, payload, is_wanted, || true).await?;
            Ok(Some((number, name)))
        };
        self.start(send).await?;
        Ok(multipart)
    }

    /// Begun only when a file outgrows one part.
    async fn multipart(&mut self) -> Result<Multipart, Rejection> {
        if let Some(open) = &*self.objects.open.lock() {
            return Ok(open.clone());
        }
        let (objects, key) = (self.objects.clone(), self.key());
        let begin = async move {
            let multipart = Multipart::begin(&objects.bucket, key, || objects.is_wanted()).await?;
            Ok(objects.open.lock().insert(multipart).clone())
        };
        self.objects.bucket.spawn(begin).await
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

/// The request may end while a part waits for memory.
async fn load(stage: Stage, objects: &Objects) -> Result<(PutPayload, Memory), Rejection> {
    let nothing_in_front = async {
        let is_wanted = objects.is_wanted().then(Vec::new);
        is_wanted.ok_or_else(|| unavailable("the request has ended"))
    };
    stage.load(0, nothing_in_front).await
}
