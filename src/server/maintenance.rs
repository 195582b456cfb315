//! What the gateway does from time to time, apart from any request.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use crate::gateway::Gateway;
use crate::store::resumable::object::Sweeper;

const UPSTREAM_INTERVAL: Duration = Duration::from_secs(2);
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
const SWEEP_INTERVAL: Duration = Duration::from_secs(30);

pub(super) fn start(gateway: &Arc<Gateway>) {
    tokio::spawn(watch_upstreams(gateway.clone()));
    tokio::spawn(delete_objects(gateway.clone()));
    tokio::spawn(sweep_bucket(gateway.clone()));
    tokio::spawn(every(REVIEW_INTERVAL, gateway.clone(), |gateway| {
        gateway.uploads.disk.review()
    }));
    tokio::spawn(every(SWEEP_INTERVAL, gateway.clone(), |gateway| {
        gateway.spool.sweep();
        gateway.uploads.disk.adopt();
    }));
}

async fn watch_upstreams(gateway: Arc<Gateway>) {
    loop {
        gateway.snapshot().refresh_upstreams().await;
        rest(UPSTREAM_INTERVAL).await;
    }
}

async fn delete_objects(gateway: Arc<Gateway>) {
    loop {
        let mut pause = REVIEW_INTERVAL;
        if let Some(bucket) = gateway.spool.bucket.load_full() {
            pause = bucket.review_interval();
            bucket.delete_due().await;
        }
        rest(pause).await;
    }
}

async fn sweep_bucket(gateway: Arc<Gateway>) {
    let (mut sweeper, mut has_failed) = (Sweeper::default(), false);
    loop {
        let mut pause = REVIEW_INTERVAL;
        if let Some(uploads) = gateway.uploads.bucket.load_full() {
            pause = uploads.sweep_interval(&gateway.snapshot().config);
            let outcome = uploads.sweep(&mut sweeper).await;
            if let (Err(why), false) = (&outcome, has_failed) {
                tracing::warn!(error = why.cause, "cannot sweep the uploads in the bucket");
            }
            has_failed = outcome.is_err();
        }
        rest(pause).await;
    }
}

/// Runs a chore that blocks, now and after each pause.
async fn every(pause: Duration, gateway: Arc<Gateway>, chore: fn(&Gateway)) {
    loop {
        let gateway = gateway.clone();
        let _ = tokio::task::spawn_blocking(move || chore(&gateway)).await;
        rest(pause).await;
    }
}

/// Tests of a debug build can divide each pause by a number, and so need not wait for a sweep.
async fn rest(pause: Duration) {
    let haste = std::env::var("SPOOLGATE_TEST_HASTE").ok();
    let haste = haste.filter(|_| cfg!(debug_assertions));
    let shortened = haste.and_then(|haste| pause.checked_div(haste.parse().ok()?));
    sleep(shortened.unwrap_or(pause)).await;
}
