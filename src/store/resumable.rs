//! Unfinished tus uploads, and what the gateway asks of a place that keeps them. `tests.rs` checks
//! that on every such place. The protocol itself is in `intake/tus/`.

pub(crate) mod disk;
pub(crate) mod form;
pub(crate) mod object;
pub(crate) mod record;
pub(crate) mod stores;
#[cfg(test)]
mod tests;

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;

use self::record::{Answer, Record};
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::config::Policy;
use crate::store::files::{Chunks, StoredFiles};
use crate::store::{Spool, queue};

/// How long a request waits for one that cannot be interrupted, such as a delivery.
const TURN_TIMEOUT: Duration = Duration::from_secs(30);
/// How often a long request commits, and so how much of it a crash can cost.
const CHECKPOINT: Duration = Duration::from_secs(1);

/// Keeps uploads between requests, and across restarts.
///
/// An upload that was never made, has expired or was removed is `not_found`. A failure of the
/// store is `spool_full` or `store_unavailable`.
#[async_trait]
pub(crate) trait UploadStore: Send + Sync {
    /// Makes an upload with no bytes, and reserves room for its length.
    async fn create(&self, record: Record, policy: &Policy) -> Result<Box<dyn Upload>, Rejection>;

    /// The record as it was last committed. This does not wait for whoever holds the upload.
    async fn peek(&self, id: Id) -> Result<Record, Rejection>;

    /// Asks the upload's holder to give way, and takes its place. `upload_locked` if it does not.
    async fn hold(&self, id: Id, seen: &Record) -> Result<Box<dyn Upload>, Rejection>;

    /// The body that [`Upload::settle`] was given.
    async fn answer_body(&self, id: Id) -> Result<Vec<u8>, Rejection>;
}

/// One upload in the hands of one request. While this exists, nobody else changes the upload.
///
/// Bytes count only once they are committed. Those survive a crash, and the others are gone for
/// the next holder.
#[async_trait]
pub(crate) trait Upload: Send + Sync {
    fn id(&self) -> Id;

    /// As it was last committed.
    fn record(&self) -> Record;

    /// Resolves once a newer request wants the upload.
    async fn wanted(&self);

    /// Resolves once another request may have the upload, though this one has not let go of it.
    async fn lost(&self) {
        std::future::pending().await
    }

    /// Of the committed bytes, in hex, if the store has hashed them as they came.
    fn sha256(&self) -> Option<String> {
        None
    }

    /// The committed bytes from `start` on. An upload that is unfinished must be under 5 MiB.
    async fn read(&self, start: u64) -> Result<Chunks, Rejection>;

    /// Makes sure that there is room for so many more bytes.
    async fn reserve(&self, bytes: u64) -> Result<(), Rejection>;

    /// Appends until the sender is dropped. With `keep_for`, it also commits from time to time.
    async fn fill(
        &self,
        writes: queue::Receiver,
        keep_for: Option<Duration>,
    ) -> Result<(), Rejection>;

    /// Makes what was appended durable, along with a `length` that has only now been declared.
    async fn commit(&self, length: Option<u64>, keep_for: Duration) -> Result<(), Rejection>;

    /// Drops what was appended since the last commit.
    async fn roll_back(&self) -> Result<(), Rejection>;

    /// The whole file, for the app. The upload keeps its bytes, in case the app does not take them.
    async fn lend(&self, spool: &Spool, policy: &Policy)
    -> Result<Box<dyn StoredFiles>, Rejection>;

    /// Trades the bytes for the app's answer, which stands for them from now on.
    async fn settle(
        &self,
        answer: Answer,
        body: Bytes,
        keep_for: Duration,
    ) -> Result<(), Rejection>;

    async fn remove(&self) -> Result<(), Rejection>;
}

pub(crate) fn not_found() -> Rejection {
    Code::NotFound.because("There is no such upload. It may have expired; start a new one.")
}

pub(crate) fn taken_over() -> Rejection {
    Code::UploadLocked.because("A newer request has taken this upload over.")
}

fn locked() -> Rejection {
    let detail = "Another request is working on this upload; try again shortly.";
    Code::UploadLocked
        .because(detail)
        .retry_after(Duration::from_secs(1))
}
