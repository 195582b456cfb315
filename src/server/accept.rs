//! Takes connections from a listener, within `max_connections`.
//!
//! Pingora's own loop has no limit, and keeps its failures to itself.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pingora_core::protocols::TcpKeepalive;
use pingora_core::protocols::l4::listener::Listener;
use pingora_core::protocols::l4::stream::Stream;
use rustix::process::{Resource, getrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::sleep;

use crate::client::shedding::Shedding;
use crate::telemetry::metrics::METRICS;

/// An upload holds its client's socket, the app's, a file and the lock on its folder.
const DESCRIPTORS_EACH: u64 = 4;
/// For listeners, logs, health checks and the like.
const SPARE_DESCRIPTORS: u64 = 64;
/// The connection that could not be accepted is still there, so trying again at once would spin.
const PAUSE: Duration = Duration::from_millis(100);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Streams and WebSockets may be silent for ever; this is how a dead peer of theirs is noticed.
const KEEPALIVE: TcpKeepalive = TcpKeepalive {
    idle: Duration::from_secs(60),
    interval: Duration::from_secs(20),
    count: 6,
    #[cfg(target_os = "linux")]
    user_timeout: Duration::ZERO,
};

/// Waits for a connection, however often accepting fails. Cancel-safe.
pub(super) async fn next(listener: &Listener) -> Stream {
    static WARNING: Seldom = Seldom::new();
    loop {
        match listener.accept().await {
            Ok(mut stream) => {
                // These fail only if the client has left, which the first read shows as well.
                let _ = stream.set_nodelay();
                let _ = stream.set_keepalive(&KEEPALIVE);
                return stream;
            }
            Err(error) => {
                METRICS.accept_errors.inc();
                if WARNING.is_due() {
                    tracing::warn!("cannot accept a connection: {error}");
                }
                if !concerns_one_client(&error) {
                    sleep(PAUSE).await;
                }
            }
        }
    }
}

fn concerns_one_client(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset
    )
}

/// `max_connections`, which all public listeners share.
pub(super) struct Places {
    limit: usize,
    free: Arc<Semaphore>,
    warning: Seldom,
}

pub(super) struct Place(#[expect(dead_code, reason = "held until the drop")] OwnedSemaphorePermit);

impl Places {
    pub(super) fn new(configured: Option<usize>) -> Self {
        let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let fitting = descriptors.saturating_sub(SPARE_DESCRIPTORS) / DESCRIPTORS_EACH;
        let fitting = usize::try_from(fitting.max(1)).unwrap_or(usize::MAX);
        let limit = configured.unwrap_or(fitting).min(Semaphore::MAX_PERMITS);
        if limit > fitting {
            tracing::warn!(
                "max_connections is more than the {fitting} uploads for which the limit of \
                 {descriptors} open files has room"
            );
        }
        METRICS.connections_limit.set(limit as f64);
        Self {
            limit,
            free: Arc::new(Semaphore::new(limit)),
            warning: Seldom::new(),
        }
    }

    /// While this waits, connections that are only being kept give way.
    pub(super) async fn take(&self, shedding: &Shedding) -> Option<Place> {
        let permit = match self.free.clone().try_acquire_owned() {
            Ok(permit) => permit,
            Err(_) => {
                if self.warning.is_due() {
                    let limit = self.limit;
                    tracing::warn!("max_connections ({limit}) is reached, so new clients wait");
                }
                let _need = shedding.demand();
                self.free.clone().acquire_owned().await.ok()?
            }
        };
        METRICS.connections.inc();
        Some(Place(permit))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        METRICS.connections.dec();
    }
}

/// Keeps a warning that could come with every connection from flooding the log.
struct Seldom(Mutex<Option<Instant>>);

impl Seldom {
    const fn new() -> Self {
        Self(Mutex::new(None))
    }

    fn is_due(&self) -> bool {
        let mut last = self.0.lock();
        last.take_if(|at| at.elapsed() >= WARNING_INTERVAL);
        let is_due = last.is_none();
        last.get_or_insert_with(Instant::now);
        is_due
    }
}
