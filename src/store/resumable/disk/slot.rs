//! What memory holds of one upload, and the turns that requests take at it.

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedMutexGuard, watch};

use crate::store::quota::{Quota, Reservation};
use crate::store::resumable::record::Record;

pub(super) struct Slot {
    pub(super) reservation: Arc<Reservation>,
    /// The spool folder of the last delivery.
    pub(super) lent_in: Mutex<Option<PathBuf>>,
    /// A record with the app's answer that the disk has not taken yet. It overrules the stored one.
    pub(super) unsaved: Mutex<Option<Record>>,
    summary: Mutex<Summary>,
    turn: Arc<tokio::sync::Mutex<()>>,
    /// Has a receiver for each request that is waiting for its turn.
    queue: watch::Sender<()>,
}

#[derive(Clone)]
pub(super) struct Summary {
    pub(super) route: Arc<str>,
    pub(super) expires: u64,
    pub(super) is_unfinished: bool,
    pub(super) is_gone: bool,
}

/// The right to change an upload, within this process.
pub(super) struct Turn {
    pub(super) slot: Arc<Slot>,
    _guard: OwnedMutexGuard<()>,
}

impl Slot {
    pub(super) fn new(quota: &Arc<Quota>, record: &Record) -> Self {
        Self {
            reservation: quota.reservation(record.stored()),
            lent_in: Mutex::default(),
            unsaved: Mutex::default(),
            summary: Mutex::new(Summary::of(record)),
            turn: Arc::default(),
            queue: watch::Sender::new(()),
        }
    }

    pub(super) fn summary(&self) -> Summary {
        self.summary.lock().clone()
    }

    pub(super) fn update(&self, record: &Record) {
        *self.summary.lock() = Summary::of(record);
        self.reservation.set_stored(record.stored());
    }

    pub(super) fn forget(&self) {
        let mut summary = self.summary.lock();
        (summary.is_unfinished, summary.is_gone) = (false, true);
        self.reservation.set_stored(0);
        self.reservation.drop_promise();
    }

    pub(super) async fn take_turn(self: &Arc<Self>) -> Turn {
        let _waiting = self.queue.subscribe();
        self.queue.send_replace(());
        Turn {
            _guard: self.turn.clone().lock_owned().await,
            slot: self.clone(),
        }
    }

    pub(super) fn try_turn(self: &Arc<Self>) -> Option<Turn> {
        Some(Turn {
            _guard: self.turn.clone().try_lock_owned().ok()?,
            slot: self.clone(),
        })
    }

    /// For the request whose turn it is: resolves once another is waiting.
    pub(super) async fn wanted(&self) {
        let mut queue = self.queue.subscribe();
        let _ = queue.wait_for(|()| self.queue.receiver_count() > 1).await;
    }
}

impl Summary {
    fn of(record: &Record) -> Self {
        Self {
            route: record.route.as_str().into(),
            expires: record.expires,
            is_unfinished: record.answer.is_none(),
            is_gone: false,
        }
    }
}
