//! What the gateway does from time to time, apart from any request.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use crate::gateway::Gateway;

const UPSTREAM_INTERVAL: Duration = Duration::from_secs(2);
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
const SWEEP_INTERVAL: Duration = Duration::from_secs(30);

pub(super) fn start(gateway: &Arc<Gateway>) {
    tokio::spawn(watch_upstreams(gateway.clone()));
    tokio::spawn(delete_objects(gateway.clone()));
    tokio::spawn(every(REVIEW_INTERVAL, gateway.clone(), |gateway| {
        gateway.uploads.review()
    }));
    tokio::spawn(every(SWEEP_INTERVAL, gateway.clone(), |gateway| {
        gateway.spool.sweep();
        gateway.uploads.adopt();
    }));
}

async fn watch_upstreams(gateway: Arc<Gateway>) {
    loop {
        gateway.snapshot().refresh_upstreams().await;
        sleep(UPSTREAM_INTERVAL).await;
    }
}

async fn delete_objects(gateway: Arc<Gateway>) {
    loop {
        let mut pause = REVIEW_INTERVAL;
        if let Some(bucket) = gateway.spool.bucket.load_full() {
            pause = bucket.review_interval();
            bucket.delete_due().await;
        }
        sleep(pause).await;
    }
}

/// Runs a chore that blocks, now and after each pause.
async fn every(pause: Duration, gateway: Arc<Gateway>, chore: fn(&Gateway)) {
    loop {
        let gateway = gateway.clone();
        let _ = tokio::task::spawn_blocking(move || chore(&gateway)).await;
        sleep(pause).await;
    }
}
