//! The calls whose failure may hide a success: completing, aborting and deleting.

use std::collections::HashSet;
use std::time::Duration;

use futures::{StreamExt, stream};
use object_store::multipart::PartId;
use object_store::path::Path;
use object_store::{MultipartId, ObjectStoreExt};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::bucket::Bucket;
use super::failure::{Failure, Kind};
use crate::base::reject::Rejection;

/// A store may keep a completion alive with white space for minutes, but not for this long.
const LONGEST_COMPLETION: Duration = Duration::from_secs(60 * 60);
/// The most that S3 deletes in one request.
const KEYS_AT_ONCE: usize = 1000;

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

    async fn try_complete(&self, completion: &Completion, is_retry: bool) -> Result<(), Failure> {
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

    /// An upload that is not there counts as aborted.
    pub(super) async fn abort(&self, key: &Path, upload: &MultipartId) -> Result<(), Rejection> {
        let attempt =
            || async { allow_missing(self.clients.prompt.abort_multipart(key, upload).await) };
        self.call("abort", || true, attempt).await
    }

    /// An object that is not there counts as deleted, and one that stays holds up no other.
    pub(super) async fn delete(&self, keys: HashSet<Path>) -> Result<(), Leftovers> {
        let left = Mutex::new(keys);
        let outcome = self
            .call("delete", || true, || self.try_delete(&left))
            .await;
        let keys = left.into_inner();
        outcome.map_err(|cause| Leftovers { keys, cause })
    }

    async fn try_delete(&self, left: &Mutex<HashSet<Path>>) -> Result<(), Failure> {
        let keys: Vec<Path> = left.lock().iter().cloned().collect();
        let mut outcome = Ok(());
        for keys in keys.chunks(KEYS_AT_ONCE) {
            // Results come in the order of the keys, or as one error for a whole bulk request.
            let locations = stream::iter(keys.to_vec()).map(Ok).boxed();
            let mut results = self
                .clients
                .prompt
                .delete_stream(locations)
                .zip(stream::iter(keys));
            while let Some((result, key)) = results.next().await {
                match allow_missing(result) {
                    Ok(()) => drop(left.lock().remove(key)),
                    Err(failure) if failure.kind == Kind::Passing => return Err(failure),
                    Err(failure) => outcome = Err(failure),
                }
            }
        }
        outcome
    }
}

fn allow_missing<T>(result: object_store::Result<T>) -> Result<(), Failure> {
    match result.map_err(Failure::from) {
        Err(failure) if failure.kind != Kind::Missing => Err(failure),
        _ => Ok(()),
    }
}
