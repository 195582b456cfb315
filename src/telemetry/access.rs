//! A finished request, as a line of the access log and as a span.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;

use http::Method;
use opentelemetry::Value;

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
                trace_id = report.trace.id().map(display),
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

/// With the names of OpenTelemetry's conventions for HTTP, where those have one.
pub(crate) fn describe_span(entry: &Entry<'_>, report: &Report<'_>) {
    const METHODS: &str = "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE";
    let method = METHODS.split(' ').find(|known| known == entry.method);
    let route = &report.metrics.name;
    let code = report.refusal.get().map(|it| it.code.label());
    let text = |text: &str| Value::from(text.to_owned());
    let number = |number: u64| Some(Value::I64(number.try_into().ok()?));
    let has_failed = entry.status >= 500 || report.is_server_error();
    let error = code.map_or_else(|| entry.status.to_string(), str::to_owned);
    let known_method = text(method.unwrap_or("_OTHER"));
    let client = entry.client.map(|it| it.to_string().into());
    let bytes_in = number(report.bytes_in.load(Relaxed));
    let handoff = report.handoff.get().map(|it| text(it.label()));
    let attributes = [
        ("http.request.method", Some(known_method)),
        ("url.path", Some(text(clip(entry.path)))),
        ("client.address", client),
        ("http.response.status_code", number(entry.status.into())),
        ("http.request.body.size", bytes_in),
        ("http.response.body.size", number(entry.bytes_out)),
        ("error.type", has_failed.then(|| error.into())),
        ("spoolgate.request_id", Some(text(entry.id))),
        ("spoolgate.route", Some(text(route))),
        ("spoolgate.code", code.map(text)),
        ("spoolgate.handoff", handoff),
    ];
    let name = format!("{} {route}", method.unwrap_or("HTTP"));
    report.trace.describe(name, attributes, has_failed);
}

fn clip(text: &str) -> &str {
    let end = (0..=MAX_TEXT).rev().find(|&end| text.is_char_boundary(end));
    text.get(..end.unwrap_or(0)).unwrap_or_default()
}
