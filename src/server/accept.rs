//! Takes connections from a listener, within `max_connections`.
//!
//! Pingora's own loop has no limit, and keeps its failures to itself.

use std::io::ErrorKind::{ConnectionAborted, ConnectionReset};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pingora_core::protocols::l4::listener::Listener;
use pingora_core::protocols::l4::stream::Stream;
use pingora_core::protocols::{GetSocketDigest, SocketDigest, TcpKeepalive};
use rustix::process::{Resource, getrlimit};
use tokio::io::AsyncReadExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout_at};

use crate::config::Config;
use crate::net::client::proxy_protocol::{self, Parsed};
use crate::net::client::shedding::Shedding;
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
                // These concern only one client.
                if !matches!(error.kind(), ConnectionAborted | ConnectionReset) {
                    sleep(PAUSE).await;
                }
            }
        }
    }
}

/// Reads the PROXY header that a trusted peer owes, and makes the client that it names the stream's
/// peer. So headers in a request are believed only if that client is a trusted proxy too.
///
/// False if the connection is of no use. Pingora's own hook for this runs only before TLS.
pub(super) async fn learn_client(stream: &mut Stream, config: &Config) -> bool {
    static WARNING: Seldom = Seldom::new();
    let digest = stream.get_socket_digest();
    let peer = digest.and_then(|it| Some(it.peer_addr()?.as_inet()?.ip()));
    let trusted = &config.trusted_proxies;
    if !peer.map_or(trusted.unix(), |peer| trusted.contains(peer)) {
        return true;
    }
    let mut start = Vec::with_capacity(256);
    let deadline = Instant::now() + config.head_timeout;
    loop {
        match proxy_protocol::parse(&start) {
            Parsed::Partial => match timeout_at(deadline, stream.read_buf(&mut start)).await {
                Ok(Ok(1..)) => {}
                _ => return false,
            },
            Parsed::Invalid => {
                if WARNING.is_due() {
                    let peer = peer.map_or("a Unix socket".to_owned(), |it| it.to_string());
                    tracing::warn!(
                        "closed a connection from {peer}, which is in trusted_proxies but sent no \
                         PROXY header; proxy_protocol = true needs one"
                    );
                }
                return false;
            }
            Parsed::Header { client, size } => {
                stream.rewind(start.get(size..).unwrap_or_default());
                if let Some(client) = client {
                    let digest = SocketDigest::from_raw_fd(stream.as_raw_fd());
                    let _ = digest.peer_addr.set(Some(client.into()));
                    stream.set_socket_digest(digest);
                }
                return true;
            }
        }
    }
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
