//! The access log: one line for each request.

use std::net::IpAddr;
use std::time::Duration;

use http::Method;

use super::metrics::HandoffKind;
use crate::base::reject::Rejection;

/// The log's queue is bounded in lines, so each line must be bounded too.
const MAX_TEXT: usize = 1024;

pub(crate) struct Entry<'a> {
    pub(crate) id: &'a str,
    pub(crate) client: Option<IpAddr>,
    pub(crate) method: &'a Method,
    /// With no query, which often holds a token.
    pub(crate) path: &'a str,
    pub(crate) route: &'a str,
    pub(crate) status: u16,
    pub(crate) bytes_in: usize,
    pub(crate) bytes_out: usize,
    pub(crate) duration: Duration,
    pub(crate) handoff: Option<HandoffKind>,
    pub(crate) refusal: Option<&'a Rejection>,
}

/// `waived` is what `enforce = false` let pass.
pub(crate) fn log(entry: &Entry<'_>, waived: &[Rejection]) {
    let reason = entry.refusal.or(waived.first());
    let would_refuse: Vec<_> = waived.iter().map(|it| it.code.label()).collect();
    // Client text goes in as `&str`, which both formats quote and escape.
    macro_rules! line {
        ($level:ident) => {
            tracing::$level!(
                id = entry.id,
                client = entry.client.map(display),
                method = clip(entry.method.as_str()),
                path = clip(entry.path),
                route = entry.route,
                status = entry.status,
                bytes_in = entry.bytes_in,
                bytes_out = entry.bytes_out,
                duration_ms = entry.duration.as_micros() as f64 / 1000.0,
                handoff = entry.handoff.map(HandoffKind::label),
                code = entry.refusal.map(|it| it.code.label()),
                would_refuse = (!waived.is_empty()).then(|| would_refuse.join(",")),
                detail = reason.map(|it| clip(&it.detail)),
                cause = reason.and_then(|it| it.cause.as_deref()),
                "request"
            )
        };
    }
    match entry.refusal {
        Some(refusal) if refusal.code.status().is_server_error() => line!(warn),
        _ => line!(info),
    }
}

fn clip(text: &str) -> &str {
    let end = (0..=MAX_TEXT).rev().find(|&end| text.is_char_boundary(end));
    text.get(..end.unwrap_or(0)).unwrap_or_default()
}
