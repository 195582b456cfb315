//! Asks HTTP/1 connections to end where no request can be lost: with a response, or when idle.

use std::sync::Arc;

use tokio::sync::watch;

/// Counts those who want connections to end.
#[derive(Clone, Default)]
pub(crate) struct Shedding(Arc<watch::Sender<usize>>);

/// Lasts until it is dropped.
pub(crate) struct Demand(Shedding);

impl Shedding {
    pub(crate) fn demand(&self) -> Demand {
        self.0.send_modify(|demands| *demands += 1);
        Demand(self.clone())
    }

    pub(super) fn is_demanded(&self) -> bool {
        *self.0.borrow() > 0
    }

    pub(super) async fn demanded(&self) {
        let _ = self.0.subscribe().wait_for(|demands| *demands > 0).await;
    }
}

impl Drop for Demand {
    fn drop(&mut self) {
        self.0.0.send_modify(|demands| *demands -= 1);
    }
}
