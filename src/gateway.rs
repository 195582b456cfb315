//! One request from start to end. `pipeline.rs` is the outline.

mod connection;
mod finish;
mod pipeline;
mod recognise;
pub(crate) mod snapshot;

use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::base::activity::Activity;
use crate::gateway::snapshot::Snapshot;
use crate::net::client::shedding::Shedding;
use crate::store::Spool;
use crate::store::resumable::stores::UploadStores;

/// What outlives any one config.
pub(crate) struct Gateway {
    /// A request keeps the snapshot that it started with, so a reload disturbs none.
    snapshot: ArcSwap<Snapshot>,
    pub(crate) spool: Spool,
    pub(crate) uploads: UploadStores,
    pub(crate) requests: Activity,
    pub(crate) connections: Activity,
    pub(crate) shedding: Shedding,
}

impl Gateway {
    pub(crate) fn new(snapshot: Snapshot, spool: Spool, uploads: UploadStores) -> Self {
        Self {
            snapshot: ArcSwap::from_pointee(snapshot),
            spool,
            uploads,
            requests: Activity::new(),
            connections: Activity::new(),
            shedding: Shedding::default(),
        }
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub(crate) fn replace_snapshot(&self, snapshot: Snapshot) {
        self.spool.configure(&snapshot.config.spool);
        self.uploads.configure(&self.spool, &snapshot.config);
        self.snapshot.store(Arc::new(snapshot));
    }
}
