//! The calls on whole objects.

use std::collections::HashSet;

use bytes::Bytes;
use futures::{FutureExt, TryFutureExt, TryStreamExt};
use object_store::path::Path;
use object_store::{Error, ObjectMeta, ObjectStoreExt, PutMode, PutPayload, UpdateVersion};
use parking_lot::Mutex;

use super::bucket::Bucket;
use super::failure::unless_missing;
use crate::base::reject::Rejection;
use crate::telemetry::metrics::METRICS;

/// What a deletion has left in the store, and why.
pub(super) struct Leftovers {
    pub(super) keys: HashSet<Path>,
    pub(super) cause: Rejection,
}

impl Bucket {
    /// None if there is no such object.
    pub(crate) async fn get(
        &self,
        key: &Path,
    ) -> Result<Option<(Bytes, UpdateVersion)>, Rejection> {
        let get = || async {
            let object = self.clients.prompt.get(key).await?;
            let (e_tag, version) = (object.meta.e_tag.clone(), object.meta.version.clone());
            Ok((object.bytes().await?, UpdateVersion { e_tag, version }))
        };
        let attempt = || get().map(unless_missing);
        self.call("get", || true, attempt).await
    }

    pub(crate) async fn has(&self, key: &Path, size: u64) -> Result<bool, Rejection> {
        let head = || self.clients.prompt.head(key).map(unless_missing);
        let object = self.call("get", || true, head).await?;
        Ok(object.is_some_and(|object| object.size == size))
    }

    pub(crate) async fn list(&self, folder: &Path) -> Result<Vec<ObjectMeta>, Rejection> {
        let list = || async { Ok(self.clients.prompt.list(Some(folder)).try_collect().await?) };
        self.call("list", || true, list).await
    }

    pub(crate) async fn put(
        &self,
        key: &Path,
        payload: PutPayload,
        is_wanted: impl Fn() -> bool,
    ) -> Result<(), Rejection> {
        let put = || self.clients.prompt.put(key, payload.clone()).err_into();
        self.call("put", is_wanted, put).await?;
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
        let client = &self.clients.prompt;
        let put = || async {
            let mode = expected.cloned().map_or(PutMode::Create, PutMode::Update);
            match client.put_opts(key, payload.clone(), mode.into()).await {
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
            self.put(key, "first".into(), || true).await?;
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
            let _ = self.remove([key.clone()].into()).await;
        }
        outcome
    }

    pub(crate) async fn remove(&self, keys: HashSet<Path>) -> Result<(), Rejection> {
        match keys.is_empty() {
            true => Ok(()),
            false => self.delete(keys).await.map_err(|left| left.cause),
        }
    }

    /// An object that is not there counts as deleted, and one that stays holds up no other.
    pub(super) async fn delete(&self, keys: HashSet<Path>) -> Result<(), Leftovers> {
        let left = Mutex::new(keys);
        let attempt = || self.clients.try_delete(&left);
        let outcome = self.call("delete", || true, attempt).await;
        let keys = left.into_inner();
        outcome.map_err(|cause| Leftovers { keys, cause })
    }
}
