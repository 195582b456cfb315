//! Counts work in progress, so that shutdown can wait for just that.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

pub(crate) struct Activity(AtomicUsize);

pub(crate) struct Busy<'a>(&'a Activity);

impl Activity {
    pub(crate) const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    pub(crate) fn begin(&self) -> Busy<'_> {
        self.0.fetch_add(1, Relaxed);
        Busy(self)
    }

    pub(crate) fn count(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Polls, so that requests pay nothing for a wait that happens once.
    pub(crate) async fn ended(&self) {
        while self.count() > 0 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}
