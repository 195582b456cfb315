//! What an HTTP/2 connection needs beyond Pingora: windows, a deadline for heads, and time to
//! finish at shutdown.

use std::future::pending;
use std::time::{Duration, Instant};

use pingora_core::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora_core::server::ShutdownWatch;
use tokio::time::sleep;

use super::wire::Wire;
use crate::base::activity::Activity;

/// The windows bound the unread bytes of a stream and of a connection. The connection's is the
/// larger, so that an upload that waits for the app does not stall its neighbours.
const STREAM_WINDOW: u32 = 2 * 1024 * 1024;
const CONNECTION_WINDOW: u32 = 8 * 1024 * 1024;
const FRAME_SIZE: u32 = 64 * 1024;
const SHUTDOWN_POLL: Duration = Duration::from_millis(200);

pub(super) fn options() -> H2Options {
    let mut options = default_h2_options();
    options
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE);
    options
}

/// Resolves when the preface or a head has been arriving for too long.
pub(super) async fn late_head(wire: &Wire, deadline: Duration) {
    let (mut watched, mut since) = (wire.unfinished_head(), Instant::now());
    while watched.is_none() || since.elapsed() < deadline {
        sleep(deadline / 4).await;
        let head = wire.unfinished_head();
        if head != watched {
            (watched, since) = (head, Instant::now());
        }
    }
}

/// A request ends when its response is queued. This counts as one more while the queue is still
/// going out, so that shutdown waits for it. Never resolves.
pub(super) async fn delay_shutdown(wire: &Wire, requests: &Activity, mut stop: ShutdownWatch) {
    if stop.wait_for(|stopping| *stopping).await.is_err() {
        return pending().await;
    }
    let mut received = wire.received();
    loop {
        let before = std::mem::replace(&mut received, wire.received());
        let _busy = (wire.is_blocked() || received > before).then(|| requests.begin());
        sleep(SHUTDOWN_POLL).await;
    }
}
