//! A file that goes to the bucket in parts: its beginning, each part, and its completion or abort.
//!
//! A call is tried again only while it `is_wanted`. Its failure may hide a success.

use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt, TryFutureExt};
use object_store::multipart::PartId;
use object_store::path::Path;
use object_store::{Error, ObjectStoreExt, PutPayload};
use tokio::time::timeout;

use super::bucket::Bucket;
use super::failure::{Failure, Kind, unless_missing};
use crate::base::reject::Rejection;
use crate::telemetry::metrics::METRICS;

/// A store may keep a completion alive with white space for minutes, but not for this long.
const LONGEST_COMPLETION: Duration = Duration::from_secs(60 * 60);

#[derive(Clone)]
pub(crate) struct Multipart {
    pub(crate) bucket: Arc<Bucket>,
    pub(crate) key: Path,
    /// The store's name for it, from [`Self::begin`].
    pub(crate) id: String,
    /// The refusal for parts that the store has dropped. With none, that is the store's failure.
    pub(crate) if_lost: Option<fn() -> Rejection>,
}

impl Multipart {
    pub(crate) async fn begin(
        bucket: &Arc<Bucket>,
        key: Path,
        is_wanted: impl Fn() -> bool,
    ) -> Result<Self, Rejection> {
        let create = || bucket.clients.prompt.create_multipart(&key).err_into();
        Ok(Self {
            id: bucket.call("create", is_wanted, create).await?,
            bucket: bucket.clone(),
            key,
            if_lost: None,
        })
    }

    /// Returns the store's name for the part. They are numbered from 0. Tries pause while it is
    /// not safe to send.
    pub(crate) async fn send(
        &self,
        number: usize,
        payload: PutPayload,
        is_wanted: impl Fn() -> bool,
        is_safe: impl Fn() -> bool,
    ) -> Result<String, Rejection> {
        let (client, payload, is_safe) = (&self.bucket.clients.prompt, &payload, &is_safe);
        let put = |is_retry: bool| async move {
            if is_retry && !is_safe() {
                let cause = "it failed, and so do the writes of the upload's state";
                return Err(Failure::new(Kind::Passing, cause));
            }
            let part = client.put_part(&self.key, &self.id, number, payload.clone());
            Ok(part.await?.content_id)
        };
        let name = self.call("part", is_wanted, put).await?;
        METRICS.store_bytes.inc_by(payload.content_length() as u64);
        Ok(name)
    }

    /// Makes one object of the `parts`, which have `size` bytes in all.
    pub(crate) async fn complete(
        &self,
        parts: &[String],
        size: u64,
        is_wanted: impl Fn() -> bool,
    ) -> Result<(), Rejection> {
        let attempt = |is_retry| self.try_complete(parts, size, is_retry);
        self.call("complete", is_wanted, attempt).await
    }

    async fn try_complete(
        &self,
        parts: &[String],
        size: u64,
        is_retry: bool,
    ) -> Result<(), Failure> {
        let (clients, key) = (&self.bucket.clients, &self.key);
        let parts = (parts.iter().cloned()).map(|content_id| PartId { content_id });
        let call = (clients.patient).complete_multipart(key, &self.id, parts.collect());
        let mut failure = match timeout(LONGEST_COMPLETION, call).await {
            Ok(Ok(_)) => return Ok(()),
            Ok(Err(error)) => Failure::from(error),
            Err(_) => Failure::new(Kind::Lasting, "the answer did not end"),
        };
        // An earlier try may have taken effect. No other request writes to this key, so an object
        // of the right size is ours.
        if (is_retry || failure.kind == Kind::Missing)
            && let Ok(object) = clients.prompt.head(key).await
            && object.size == size
        {
            return Ok(());
        }
        // The store may still be putting the object together for the earlier try.
        if is_retry && failure.kind == Kind::Missing {
            failure.kind = Kind::Passing;
        }
        Err(failure)
    }

    /// An upload that is not there counts as aborted, and the object of a complete one stays.
    pub(crate) async fn abort(&self) -> Result<(), Rejection> {
        let mut tries = 0;
        let attempt = || {
            tries += 1;
            self.try_abort(tries > 1)
        };
        self.bucket.call("abort", || true, attempt).await
    }

    async fn try_abort(&self, is_retry: bool) -> Result<(), Failure> {
        let (client, key) = (&self.bucket.clients.prompt, &self.key);
        if self.bucket.clients.can_abort {
            return unless_missing(client.abort_multipart(key, &self.id).await).map(drop);
        }
        // An empty object, written where there is none, drops the key's parts. A conditional write
        // is no use here: Azurite takes a key with parts for an object.
        match client.head(key).await {
            Err(Error::NotFound { .. }) => drop(client.put(key, PutPayload::new()).await?),
            // An earlier try wrote it, since parts never make an empty object.
            Ok(object) if is_retry && object.size == 0 => {}
            Ok(_) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        unless_missing(client.delete(key).await).map(drop)
    }

    /// For a call that needs the parts. `attempt` is told whether it is a retry.
    async fn call<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        operation: &'static str,
        is_wanted: impl Fn() -> bool,
        attempt: impl Fn(bool) -> F,
    ) -> Result<T, Rejection> {
        let mut tries = 0;
        let attempt = || {
            tries += 1;
            attempt(tries > 1).map(|outcome| match (outcome, self.if_lost) {
                (Err(failure), Some(lost)) if failure.kind == Kind::Missing => Ok(Err(lost())),
                (outcome, _) => outcome.map(Ok),
            })
        };
        self.bucket.call(operation, is_wanted, attempt).await?
    }
}
