//! Log output. Lines go to stderr through a bounded queue, and are dropped and counted when it is
//! full, so that a slow reader never holds up a request.

use std::io::{IsTerminal, stderr};

use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;

use super::metrics::METRICS;
use crate::config::LogFormat;

const QUEUED_LINES: usize = 8192;
/// Pingora reports every failed handshake, which on a public port is only noise. Of health checks,
/// the gateway gives its own account.
const DEFAULT_FILTER: &str =
    "warn,spoolgate=info,pingora_core::apps=off,pingora_load_balancing=off";

/// Dropping the guard writes out what is still queued.
pub(crate) fn init(format: LogFormat) -> WorkerGuard {
    let queue = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES);
    let (writer, guard) = queue.lossy(true).thread_name("log").finish(stderr());
    METRICS.watch_dropped_lines(writer.error_counter());
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| DEFAULT_FILTER.into());
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(writer)
        .with_target(false);
    match format {
        LogFormat::Text => logs.with_ansi(stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    guard
}
