//! The access log: one line for each request.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;

use http::Method;

use super::report::Report;

/// The log's queue is bounded in lines, so each line must be bounded too.
const MAX_TEXT: usize = 1024;

pub(crate) struct Entry<'a> {
    pub(crate) id: &'a str,
    pub(crate) client: Option<IpAddr>,
    pub(crate) method: &'a Method,
    /// With no query, which often holds a token.
    pub(crate) path: &'a str,
    pub(crate) status: u16,
    pub(crate) bytes_out: u64,
}

pub(crate) fn log(entry: &Entry<'_>, report: &Report<'_>) {
    let (refusal, waived) = (report.refusal.get(), report.waived.lock());
    let reason = refusal.or(waived.first());
    let would_refuse: Vec<_> = waived.iter().map(|it| it.code.label()).collect();
    // Client text goes in as `&str`, which both formats quote and escape.
    macro_rules! line {
        ($level:ident) => {
            tracing::$level!(
                id = entry.id,
                client = entry.client.map(display),
                method = clip(entry.method.as_str()),
                path = clip(entry.path),
                route = report.metrics.name.as_str(),
                status = entry.status,
                bytes_in = report.bytes_in.load(Relaxed),
                bytes_out = entry.bytes_out,
                duration_ms = report.started.elapsed().as_micros() as f64 / 1000.0,
                handoff = report.handoff.get().map(|kind| kind.label()),
                copied = report.copied.get(),
                code = refusal.map(|it| it.code.label()),
                would_refuse = (!waived.is_empty()).then(|| would_refuse.join(",")),
                detail = reason.map(|it| clip(&it.detail)),
                cause = reason.and_then(|it| it.cause.as_deref()),
                "request"
            )
        };
    }
    match report.is_server_error() {
        true => line!(warn),
        false => line!(info),
    }
}

fn clip(text: &str) -> &str {
    let end = (0..=MAX_TEXT).rev().find(|&end| text.is_char_boundary(end));
    text.get(..end.unwrap_or(0)).unwrap_or_default()
}
