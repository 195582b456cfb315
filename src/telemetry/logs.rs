//! Log output. Lines go to stderr through a bounded queue, and are dropped and counted when it is
//! full, so that a slow reader never holds up a request.

use std::io::{IsTerminal, stderr};

use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt, registry};

use super::export::Export;
use super::metrics::METRICS;
use super::trace;
use crate::config::{Config, LogFormat};

const QUEUED_LINES: usize = 8192;
/// Pingora reports every failed handshake, which on a public port is only noise. Of health checks,
/// the gateway gives its own account.
const DEFAULT_FILTER: &str =
    "warn,spoolgate=info,pingora_core::apps=off,pingora_load_balancing=off";

/// Dropping the guards sends the spans, and then writes the lines, that are still queued. Blocks.
pub(crate) fn init(config: &Config) -> (Option<Export>, WorkerGuard) {
    let queue = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES);
    let (writer, guard) = queue.lossy(true).thread_name("log").finish(stderr());
    METRICS.watch_dropped_lines(writer.error_counter());
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| DEFAULT_FILTER.into());
    let lines = fmt::layer().with_writer(writer).with_target(false);
    let lines = match config.log.format {
        LogFormat::Text => lines.with_ansi(stderr().is_terminal()).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let export = config.tracing.as_ref().map(Export::start).transpose();
    let spans = export.as_ref().ok().and_then(Option::as_ref);
    let spans = spans.map(|export| trace::layer(export.tracer()));
    // One filter for both layers: with one for each, `tracing` loses a line now and then.
    let all_spans = format!("{}=info", trace::TARGET).parse().ok();
    let filter =
        (all_spans.filter(|_| spans.is_some()).into_iter()).fold(filter, EnvFilter::add_directive);
    // `RUST_LOG` can turn on the spans of libraries, which hold raw requests and are not for export.
    let only_ours =
        (spans.is_some()).then(|| filter_fn(|it| !it.is_span() || it.target() == trace::TARGET));
    registry()
        .with(lines)
        .with(spans)
        .with(only_ours)
        .with(filter)
        .init();
    let warn = |error: &String| tracing::warn!(error, "the gateway sends no traces");
    (export.inspect_err(warn).ok().flatten(), guard)
}
