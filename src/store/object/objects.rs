//! What one request has in the store, and its clean-up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::TryFutureExt;
use object_store::MultipartId;
use object_store::path::Path;
use parking_lot::Mutex;

use super::bucket::Bucket;
use crate::base::id::Id;
use crate::base::reject::Rejection;

/// Requests whose objects are not dealt with yet.
static UNSETTLED: AtomicUsize = AtomicUsize::new(0);

/// Each running call holds this, so that clean-up comes after the last. A part that arrived after
/// the abort would stay in the store.
pub(super) struct Objects {
    pub(super) bucket: Arc<Bucket>,
    pub(super) id: Id,
    /// Of each file that a call has been started for.
    sizes: Mutex<Vec<u64>>,
    /// The multipart upload that is not complete yet.
    pub(super) open: Mutex<Option<(Path, MultipartId)>>,
    is_retained: AtomicBool,
    is_abandoned: AtomicBool,
}

impl Objects {
    pub(super) fn new(bucket: Arc<Bucket>) -> Self {
        UNSETTLED.fetch_add(1, Relaxed);
        Self {
            bucket,
            id: Id::random(),
            sizes: Mutex::default(),
            open: Mutex::default(),
            is_retained: AtomicBool::new(false),
            is_abandoned: AtomicBool::new(false),
        }
    }

    /// Comes before the call that makes the object, which may succeed even if it seems to fail.
    pub(super) fn add(&self, size: u64) {
        self.sizes.lock().push(size);
    }

    pub(super) fn size(&self, file: usize) -> u64 {
        self.sizes.lock().get(file).copied().unwrap_or(0)
    }

    pub(super) fn retain(&self) {
        self.is_retained.store(true, Relaxed);
    }

    /// Tells calls not to start, and not to try again.
    pub(super) fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(Relaxed)
    }

    /// Makes a call that is tried again only while the request lasts.
    pub(super) async fn call<T, F>(
        &self,
        operation: &'static str,
        attempt: impl Fn() -> F,
    ) -> Result<T, Rejection>
    where
        F: Future<Output = object_store::Result<T>>,
    {
        let is_wanted = || !self.is_abandoned();
        self.bucket
            .call(operation, is_wanted, || attempt().err_into())
            .await
    }
}

impl Drop for Objects {
    fn drop(&mut self) {
        let (bucket, id, files) = (self.bucket.clone(), self.id, self.sizes.get_mut().len());
        let (open, is_retained) = (self.open.get_mut().take(), *self.is_retained.get_mut());
        self.bucket.threads.spawn(async move {
            // The note comes first, since the process may end while the calls are still trying.
            let config = &bucket.config;
            let wait = if is_retained {
                config.retain
            } else {
                config.retry_for
            };
            let note = bucket.delete_later(id, files, wait).await;
            if let Some((key, upload)) = open
                && let Err(failure) = bucket.abort(&key, &upload).await
            {
                tracing::warn!(%key, cause = failure.cause, "cannot abort a multipart upload");
            }
            if files > 0
                && !is_retained
                && bucket
                    .delete(bucket.keys(id, files).collect())
                    .await
                    .is_ok()
                && let Some(note) = note
            {
                let _ = tokio::fs::remove_file(note).await;
            }
            UNSETTLED.fetch_sub(1, Relaxed);
        });
    }
}

/// For the end of the process. Blocks.
pub(crate) fn wait_for_clean_up(patience: Duration) {
    let deadline = Instant::now() + patience;
    while UNSETTLED.load(Relaxed) > 0 && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
}
