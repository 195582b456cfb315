//! Asks connections to end where no request can be lost: with a response, when idle, or by GOAWAY.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

/// A client that has been silent for this long is unlikely to send at the very moment of a close.
pub(crate) const IDLE_ENOUGH: Duration = Duration::from_secs(2);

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

    pub(crate) async fn demanded(&self) {
        let _ = self.0.subscribe().wait_for(|demands| *demands > 0).await;
    }
}

impl Drop for Demand {
    fn drop(&mut self) {
        self.0.0.send_modify(|demands| *demands -= 1);
    }
}
