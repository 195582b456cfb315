//! The calls whose failure may hide a success: completing, aborting and deleting.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use object_store::multipart::PartId;
use object_store::path::Path;
use object_store::{Error, MultipartId, ObjectStoreExt, PutPayload};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::bucket::Bucket;
use super::failure::{Failure, Kind, allow_missing};
use crate::base::reject::Rejection;

/// A store may keep a completion alive with white space for minutes, but not for this long.
const LONGEST_COMPLETION: Duration = Duration::from_secs(60 * 60);

/// A multipart upload whose parts are all in the store.
pub(super) struct Completion {
    pub(super) key: Path,
    pub(super) upload: MultipartId,
    pub(super) parts: Vec<PartId>,
    pub(super) size: u64,
}

/// What a deletion has left in the store, and why.
pub(super) struct Leftovers {
    pub(super) keys: HashSet<Path>,
    pub(super) cause: Rejection,
}

impl Bucket {
    pub(super) async fn complete(
        &self,
        completion: &Completion,
        is_wanted: impl Fn() -> bool,
    ) -> Result<(), Rejection> {
        let mut tries = 0;
        let attempt = || {
            tries += 1;
            self.try_complete(completion, tries > 1)
        };
        self.call("complete", is_wanted, attempt).await
    }

    pub(super) async fn try_complete(
        &self,
        completion: &Completion,
        is_retry: bool,
    ) -> Result<(), Failure> {
        let Completion {
            key,
            upload,
            parts,
            size,
        } = completion;
        let call = self
            .clients
            .patient
            .complete_multipart(key, upload, parts.clone());
        let mut failure = match timeout(LONGEST_COMPLETION, call).await {
            Ok(Ok(_)) => return Ok(()),
            Ok(Err(error)) => Failure::from(error),
            Err(_) => Failure::new(Kind::Lasting, "the answer did not end"),
        };
        // An earlier try may have taken effect. No other request writes to this key, so an object
        // of the right size is ours.
        if (is_retry || failure.kind == Kind::Missing)
            && let Ok(object) = self.clients.prompt.head(key).await
            && object.size == *size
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
    pub(super) async fn abort(&self, key: &Path, upload: &MultipartId) -> Result<(), Rejection> {
        let client = &self.clients.prompt;
        if !self.clients.can_abort {
            let has_tried = AtomicBool::new(false);
            let attempt = || self.try_displace_parts(key, has_tried.swap(true, Relaxed));
            return self.call("abort", || true, attempt).await;
        }
        let attempt = || async { allow_missing(client.abort_multipart(key, upload).await) };
        self.call("abort", || true, attempt).await
    }

    /// Writes an empty object where there is none, which drops the key's parts, and deletes it.
    async fn try_displace_parts(&self, key: &Path, is_retry: bool) -> Result<(), Failure> {
        let client = &self.clients.prompt;
        // A conditional write is no use here: Azurite takes a key with parts for an object.
        match client.head(key).await {
            Err(Error::NotFound { .. }) => drop(client.put(key, PutPayload::new()).await?),
            // An earlier try wrote it, since parts never make an empty object.
            Ok(object) if is_retry && object.size == 0 => {}
            Ok(_) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        allow_missing(client.delete(key).await)
    }

    /// An object that is not there counts as deleted, and one that stays holds up no other.
    pub(super) async fn delete(&self, keys: HashSet<Path>) -> Result<(), Leftovers> {
        let left = Mutex::new(keys);
        let attempt = || self.deleter.delete(&left);
        let outcome = self.call("delete", || true, attempt).await;
        let keys = left.into_inner();
        outcome.map_err(|cause| Leftovers { keys, cause })
    }
}
