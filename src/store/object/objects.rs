//! What one request has in the store, and its clean-up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use super::bucket::Bucket;
use super::multipart::Multipart;
use crate::base::activity::{Activity, Busy};
use crate::base::id::Id;

/// Requests whose objects are not dealt with yet.
pub(crate) static UNSETTLED: Activity = Activity::new();

/// Each running call holds this, so that clean-up comes after the last. A part that arrived after
/// the abort would stay in the store.
pub(super) struct Objects {
    pub(super) bucket: Arc<Bucket>,
    pub(super) id: Id,
    /// Of each file that a call has been started for.
    sizes: Mutex<Vec<u64>>,
    /// The multipart upload that is not complete yet.
    pub(super) open: Mutex<Option<Multipart>>,
    is_retained: AtomicBool,
    is_abandoned: AtomicBool,
    _busy: Busy<'static>,
}

impl Objects {
    pub(super) fn new(bucket: Arc<Bucket>) -> Self {
        Self {
            bucket,
            id: Id::random(),
            sizes: Mutex::default(),
            open: Mutex::default(),
            is_retained: AtomicBool::new(false),
            is_abandoned: AtomicBool::new(false),
            _busy: UNSETTLED.begin(),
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

    pub(super) fn is_wanted(&self) -> bool {
        !self.is_abandoned.load(Relaxed)
    }
}

impl Drop for Objects {
    fn drop(&mut self) {
        let (bucket, id, files) = (self.bucket.clone(), self.id, self.sizes.get_mut().len());
        let (open, is_retained) = (self.open.get_mut().take(), *self.is_retained.get_mut());
        let busy = UNSETTLED.begin();
        self.bucket.threads.spawn(async move {
            // The note comes first, since the process may end while the calls are still trying.
            let wait = match is_retained {
                true => bucket.config.retain,
                false => bucket.config.retry_for,
            };
            let note = bucket.delete_later(id, files, wait).await;
            if let Some(open) = open
                && let Err(failure) = open.abort().await
            {
                let (key, cause) = (&open.key, &failure.cause);
                tracing::warn!(%key, cause, "cannot abort a multipart upload");
            }
            let keys = bucket.keys(id, files).collect();
            if !is_retained
                && bucket.remove(keys).await.is_ok()
                && let Some(note) = note
            {
                let _ = tokio::fs::remove_file(note).await;
            }
            drop(busy);
        });
    }
}
