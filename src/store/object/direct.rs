//! Calls for a caller that keeps its own objects in the bucket, and removes them itself.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{FutureExt, TryStreamExt};
use object_store::multipart::PartId;
use object_store::path::Path;
use object_store::{Error, ObjectMeta, ObjectStoreExt, PutMode, PutPayload, UpdateVersion};

use super::bucket::Bucket;
use super::calls::Completion;
use super::failure::{Failure, Kind};
use super::reading;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::Store;
use crate::store::files::{Chunks, StoredFiles};
use crate::store::manifest::Location;
use crate::store::queue;
use crate::store::refusals::unavailable;
use crate::telemetry::metrics::METRICS;

impl Bucket {
    /// None if there is no such object.
    pub(crate) async fn get(
        &self,
        key: &Path,
    ) -> Result<Option<(Bytes, UpdateVersion)>, Rejection> {
        let get = || async {
            let read = async {
                let object = self.clients.prompt.get(key).await?;
                let (e_tag, version) = (object.meta.e_tag.clone(), object.meta.version.clone());
                Ok((object.bytes().await?, UpdateVersion { e_tag, version }))
            };
            unless_missing(read.await.map_err(|error: Error| error.into()))
        };
        self.call("get", || true, get).await
    }

    pub(crate) async fn has(&self, key: &Path, size: u64) -> Result<bool, Rejection> {
        let head =
            || async { unless_missing(self.clients.prompt.head(key).await.map_err(Failure::from)) };
        let object = self.call("get", || true, head).await?;
        Ok(object.is_some_and(|object| object.size == size))
    }

    pub(crate) async fn list(&self, folder: &Path) -> Result<Vec<ObjectMeta>, Rejection> {
        let list = || async { Ok(self.clients.prompt.list(Some(folder)).try_collect().await?) };
        self.call("list", || true, list).await
    }

    pub(crate) async fn put(&self, key: &Path, payload: PutPayload) -> Result<(), Rejection> {
        let put = || async { Ok(self.clients.prompt.put(key, payload.clone()).await?) };
        self.call("put", || true, put).await?;
        METRICS.store_bytes.inc_by(payload.content_length() as u64);
        Ok(())
    }

    /// False if there is an object with other bytes already.
    pub(crate) async fn put_new(&self, key: &Path, payload: PutPayload) -> Result<bool, Rejection> {
        let written = self.put_if(key, payload.clone(), None).await?;
        METRICS.store_bytes.inc_by(payload.content_length() as u64);
        // A try whose answer was lost makes the next one fail.
        let is_ours = |(stored, _): (Bytes, _)| stored.iter().eq(payload.iter().flatten());
        Ok(written.is_some() || self.get(key).await?.is_some_and(is_ours))
    }

    /// Replaces the `expected` version, or with None creates the object. None if the store has
    /// something else, which may be what an earlier try of this very call wrote.
    pub(crate) async fn put_if(
        &self,
        key: &Path,
        payload: PutPayload,
        expected: Option<&UpdateVersion>,
    ) -> Result<Option<UpdateVersion>, Rejection> {
        let put = || async {
            let mode = expected.cloned().map_or(PutMode::Create, PutMode::Update);
            match (self
                .clients
                .prompt
                .put_opts(key, payload.clone(), mode.into()))
            .await
            {
                Ok(written) => Ok(Some(written.into())),
                Err(Error::Precondition { .. } | Error::AlreadyExists { .. }) => Ok(None),
                Err(error) => Err(error.into()),
            }
        };
        self.call("put", || true, put).await
    }

    /// Some stores take a condition and ignore it, so the only way to know is to try.
    pub(crate) async fn honours_conditions(&self, key: &Path) -> Result<bool, Rejection> {
        let trial = async {
            self.put(key, "first".into()).await?;
            let first = self.get(key).await?.map(|(_, version)| version);
            // What is stored decides, since a write that is made again fails its own condition.
            for (text, expected) in [("second", first.clone()), ("late", first), ("new", None)] {
                self.put_if(key, text.into(), expected.as_ref()).await?;
            }
            Ok((self.get(key).await?).is_some_and(|(bytes, _)| bytes == "second"))
        };
        let outcome = trial.await;
        // A sweep removes it otherwise.
        if outcome.is_ok() {
            let _ = self.remove([key.clone()]).await;
        }
        outcome
    }

    pub(crate) async fn remove(
        &self,
        keys: impl IntoIterator<Item = Path>,
    ) -> Result<(), Rejection> {
        let keys: HashSet<_> = keys.into_iter().collect();
        match keys.is_empty() {
            true => Ok(()),
            false => self.delete(keys).await.map_err(|left| left.cause),
        }
    }

    pub(crate) async fn begin_parts(&self, key: &Path) -> Result<String, Rejection> {
        let create = || async { Ok(self.clients.prompt.create_multipart(key).await?) };
        self.call("create", || true, create).await
    }

    /// Parts are numbered from 0. Tries end once the part `is_wanted` no more, and pause while it
    /// is not safe to send. None if the store has dropped the upload.
    pub(crate) async fn put_part(
        &self,
        (key, upload): (&Path, &String),
        number: usize,
        payload: PutPayload,
        is_wanted: impl Fn() -> bool,
        is_safe: impl Fn() -> bool,
    ) -> Result<Option<String>, Rejection> {
        let (client, has_tried) = (&self.clients.prompt, AtomicBool::new(false));
        let put = || async {
            if has_tried.swap(true, Relaxed) && !is_safe() {
                let cause = "it failed, and so do the writes of the upload's state";
                return Err(Failure::new(Kind::Passing, cause));
            }
            let part = client.put_part(key, upload, number, payload.clone()).await;
            unless_missing(part.map_err(Failure::from))
        };
        let part = self.call("part", is_wanted, put).await?;
        METRICS.store_bytes.inc_by(payload.content_length() as u64);
        Ok(part.map(|part| part.content_id))
    }

    /// False if the store no longer has all the parts.
    pub(crate) async fn join_parts(
        &self,
        (key, upload): (&Path, &String),
        parts: &[String],
        size: u64,
    ) -> Result<bool, Rejection> {
        let part = |id: &String| PartId {
            content_id: id.clone(),
        };
        let completion = Completion {
            key: key.clone(),
            upload: upload.clone(),
            parts: parts.iter().map(part).collect(),
            size,
        };
        let mut tries = 0;
        let attempt = || {
            tries += 1;
            (self.try_complete(&completion, tries > 1)).map(unless_missing)
        };
        Ok(self.call("complete", || true, attempt).await?.is_some())
    }

    pub(crate) async fn drop_parts(
        &self,
        (key, upload): (&Path, &String),
    ) -> Result<(), Rejection> {
        self.abort(key, upload).await
    }

    /// The object at [`Self::key`] of `id` and 0, for the app. Dropping this leaves it in place.
    pub(crate) fn lend(self: &Arc<Self>, id: Id, size: u64, store: Store) -> Box<dyn StoredFiles> {
        let bucket = self.clone();
        Box::new(LentObject {
            bucket,
            id,
            size,
            store,
        })
    }

    /// An object's bytes from `start` on.
    pub(crate) fn read(self: &Arc<Self>, key: Path, start: u64, size: u64) -> Chunks {
        reading::read(self.clone(), key, start..size)
    }
}

fn unless_missing<T>(result: Result<T, Failure>) -> Result<Option<T>, Failure> {
    match result {
        Err(failure) if failure.kind == Kind::Missing => Ok(None),
        result => result.map(Some),
    }
}

struct LentObject {
    bucket: Arc<Bucket>,
    id: Id,
    size: u64,
    store: Store,
}

#[async_trait]
impl StoredFiles for LentObject {
    fn id(&self) -> Id {
        self.id
    }

    fn store(&self) -> Store {
        self.store
    }

    async fn fill(&self, _: queue::Receiver) -> Result<(), Rejection> {
        Err(unavailable("a lent object cannot be written"))
    }

    async fn locate(&self, file: usize) -> Result<Location, Rejection> {
        self.bucket.locate(self.id, file).await
    }

    fn read(&self, file: usize) -> Chunks {
        self.bucket
            .read(self.bucket.key(self.id, file), 0, self.size)
    }
}
