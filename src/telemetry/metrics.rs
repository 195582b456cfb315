//! Every metric. `docs/reference/metrics.md` lists them.
//!
//! No label takes a value that a client chose. Series are made at start-up, so that the first event
//! shows in `increase()`, and a route keeps handles on its own, so that a request looks up little.

use std::array::from_fn;
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use http::{Method, StatusCode};
use parking_lot::Mutex;
use prometheus::{
    Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge,
    IntGaugeVec, Opts, TextEncoder,
};
use tracing_appender::non_blocking::ErrorCounter;

use super::scans::{self, RunningScan, ScanMetrics};
use crate::base::buffers::POOL;
use crate::base::reject::Code;
use crate::config::{Config, Limit, Mode, Route};

pub(crate) static METRICS: LazyLock<Metrics> =
    LazyLock::new(|| register().expect("metric names are valid and distinct"));
static LOG_QUEUE: OnceLock<ErrorCounter> = OnceLock::new();

const SECONDS: &[f64] = &[
    0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 1800.0,
];
/// From 1 KiB to 64 GiB.
static SIZES: LazyLock<[f64; 14]> = LazyLock::new(|| from_fn(|n| (1024u64 << (2 * n)) as f64));
const SHARES: &[f64] = &[0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0, 1.5, 2.0, 10.0];
const METHODS: &[&str] = &["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
/// The statuses whose series exist before their first request.
const USUAL_STATUSES: &[&str] = &[
    "200", "201", "204", "400", "413", "415", "429", "500", "502", "503", "504", "507",
];

/// Declares the values of a label as an enum.
macro_rules! label {
    ($(#[$doc:meta])* $name:ident { $($(#[$note:meta])* $case:ident = $word:literal),+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub(crate) enum $name { $($(#[$note])* $case),+ }

        impl $name {
            const LABELS: &[&str] = &[$($word),+];

            pub(crate) fn label(self) -> &'static str {
                Self::LABELS[self as usize]
            }
        }
    };
}

label! {
    /// How a spool route's body reached the app.
    HandoffKind { Reference = "reference", Replay = "replay", Inline = "inline" }
}

label! {
    /// Why a file was served.
    Download { Redirect = "redirect", Link = "link", Public = "public" }
}

label! {
    /// What became of a resumable upload.
    UploadEvent {
        Created = "created",
        Completed = "completed",
        /// A delivery failed, and the bytes are kept.
        Deferred = "deferred",
        Refused = "refused",
        Terminated = "terminated",
        Expired = "expired"
    }
}

/// Why an app copied files that it had been given by reference: to parse them as a body, or to keep
/// one where it could not be linked.
pub(crate) const COPY_CAUSES: [&str; 2] = ["parse", "move"];

/// Declares each metric once: its field, its type, its name, labels and buckets, and its help.
macro_rules! metrics {
    ($($vis:vis $field:ident: $type:ident($name:literal $(, $more:tt)*) $help:literal,)*) => {
        pub(crate) struct Metrics {
            $($vis $field: $type,)*
        }

        fn register() -> prometheus::Result<Metrics> {
            $(
                let opts = Opts::new($name, $help).namespace("spoolgate");
                let $field = metrics!(@new $type, opts $(, $more)*)?;
                prometheus::register(Box::new($field.clone()))?;
            )*
            Ok(Metrics { $($field),* })
        }
    };
    (@new $type:ident, $opts:ident) => { $type::with_opts($opts) };
    (@new $type:ident, $opts:ident, $labels:tt) => { $type::new($opts, &$labels) };
    (@new $type:ident, $opts:ident, $labels:tt, $buckets:tt) => {
        $type::new(HistogramOpts::from($opts).buckets($buckets.to_vec()), &$labels)
    };
}

metrics! {
    build: IntGaugeVec("build_info", ["version"]) "Always 1; the label is the gateway's version.",
    requests: IntCounterVec("requests_total", ["route", "method", "status"]) "Requests that have ended.",
    rejections: IntCounterVec("rejections_total", ["route", "code", "enforced"]) "Refusals, and those that enforce = false let pass.",
    handoffs: IntCounterVec("handoffs_total", ["route", "kind"]) "How a spool route's bodies reached the app.",
    app_copies: IntCounterVec("app_copies_total", ["route", "cause"]) "Uploads that the app got by reference and then copied.",
    received_bytes: IntCounterVec("received_bytes_total", ["route"]) "Body bytes read from clients, as they come.",
    body_bytes: HistogramVec("request_body_bytes", ["route"], SIZES) "Sizes of whole and of oversize bodies.",
    limit_share: HistogramVec("body_limit_ratio", ["route"], SHARES) "Body size divided by max_body.",
    receive_time: HistogramVec("receive_seconds", ["route"], SECONDS) "Time to receive a whole body.",
    app_time: HistogramVec("app_seconds", ["route"], SECONDS) "Time from the end of a request to the app's response head.",
    body_limit: GaugeVec("body_limit_bytes", ["route"]) "The route's max_body.",
    in_flight: IntGaugeVec("uploads_in_flight", ["route"]) "Bodies being received.",
    waiting: IntGaugeVec("waiting_requests", ["route"]) "Requests that wait for an app that takes no connections.",
    pub(crate) connections: IntGauge("connections") "Open connections of clients.",
    pub(crate) connections_limit: Gauge("connections_limit") "The max_connections in effect.",
    pub(crate) accept_errors: IntCounter("accept_errors_total") "Connections that could not be accepted.",
    upload_events: IntCounterVec("resumable_events_total", ["route", "event"]) "What became of resumable uploads.",
    unfinished: IntGaugeVec("resumable_uploads", ["route"]) "Resumable uploads that the app has not taken yet.",
    unfinished_bytes: IntGaugeVec("resumable_bytes", ["route"]) "Bytes that they hold in the spool.",
    downloads: IntCounterVec("downloads_total", ["kind"]) "Requests that the gateway answered from a [[files]] folder.",
    pub(crate) download_bytes: IntCounter("download_bytes_total") "File bytes sent to clients, as they go.",
    store_time: HistogramVec("store_seconds", ["operation"], SECONDS) "Time of a call to the object store, retries included.",
    store_errors: IntCounterVec("store_errors_total", ["operation"]) "Calls to the object store that failed in the end.",
    pub(crate) store_bytes: IntCounter("store_sent_bytes_total") "Bytes that the object store has taken.",
    upstream_up: IntGaugeVec("upstream_up", ["upstream"]) "1 if the upstream passes its health check.",
    valkey_up: IntGaugeVec("valkey_up", []) "1 while counts are shared, 0 while the gateway counts for itself.",
    pub(crate) valkey_fallbacks: IntCounter("valkey_fallbacks_total") "Requests that were counted without Valkey.",
    scans: IntCounterVec("scans_total", ["route", "result"]) "Uploads that were put to the virus scanner.",
    scan_time: HistogramVec("scan_seconds", ["route"], SECONDS) "Time to scan an upload, with the wait for a turn.",
    scans_in_flight: IntGaugeVec("scans_in_flight", ["route"]) "Uploads that are being scanned, or wait for a turn.",
    spool_bytes: Gauge("spool_bytes") "Bytes that this gateway holds in the spool.",
    spool_limit: Gauge("spool_limit_bytes") "The spool's max_size.",
    spool_free: Gauge("spool_free_bytes") "Free space on the spool's file system.",
    spool_min_free: Gauge("spool_min_free_bytes") "The spool's min_free.",
    buffer_bytes: Gauge("buffer_bytes") "Bytes of the pool of read buffers that are in use.",
    reloads: IntCounterVec("reloads_total", ["result"]) "Reloads of the config.",
    config_ok: Gauge("config_last_reload_successful") "0 if the last reload failed and the old config is still in use.",
    dropped_lines: IntCounter("log_lines_dropped_total") "Log lines lost because stderr was too slow.",
}

/// The series of one route.
pub(crate) struct RouteMetrics {
    pub(super) name: String,
    pub(crate) received_bytes: IntCounter,
    pub(crate) receive_time: Histogram,
    pub(crate) app_time: Histogram,
    pub(crate) in_flight: IntGauge,
    pub(crate) waiting: IntGauge,
    body_bytes: Histogram,
    limit_share: Histogram,
    scans: Option<ScanMetrics>,
    warnings_given: Mutex<Vec<&'static str>>,
}

impl Metrics {
    /// Forgets the gauges that describe the previous config.
    pub(crate) fn reset_config(&self, config: &Config) {
        let version = env!("CARGO_PKG_VERSION");
        self.build.with_label_values(&[version]).set(1);
        self.body_limit.reset();
        self.upstream_up.reset();
        self.spool_limit.set(as_float(config.spool.max_size));
        self.spool_min_free.set(config.spool.min_free.0 as f64);
        self.config_ok.set(1.0);
        expect(&self.downloads, &[Download::LABELS]);
        expect(&self.reloads, &[&["success", "failure"]]);
    }

    pub(crate) fn route(&self, route: &Route) -> RouteMetrics {
        let (name, policy) = (route.name.as_str(), &route.policy);
        let limit = self.body_limit.with_label_values(&[name]);
        limit.set(as_float(policy.max_body));
        let codes: Vec<_> = Code::ALL.iter().map(|code| code.label()).collect();
        expect(&self.rejections, &[&[name], &codes, &["true"]]);
        if !policy.enforce {
            expect(&self.rejections, &[&[name], &codes, &["false"]]);
        }
        let methods = match route.methods.as_slice() {
            [] => vec!["GET", "POST"],
            methods => methods.iter().map(method_label).collect(),
        };
        expect(&self.requests, &[&[name], &methods, USUAL_STATUSES]);
        if policy.mode == Mode::Spool {
            expect(&self.handoffs, &[&[name], HandoffKind::LABELS]);
            expect(&self.app_copies, &[&[name], &COPY_CAUSES]);
        }
        if policy.resumable {
            expect(&self.upload_events, &[&[name], UploadEvent::LABELS]);
            self.set_unfinished(name, 0, 0);
        }
        RouteMetrics {
            name: name.to_owned(),
            received_bytes: self.received_bytes.with_label_values(&[name]),
            receive_time: self.receive_time.with_label_values(&[name]),
            app_time: self.app_time.with_label_values(&[name]),
            in_flight: self.in_flight.with_label_values(&[name]),
            waiting: self.waiting.with_label_values(&[name]),
            body_bytes: self.body_bytes.with_label_values(&[name]),
            limit_share: self.limit_share.with_label_values(&[name]),
            scans: policy.scan.as_ref().map(|_| ScanMetrics {
                results: scans::RESULTS.map(|result| self.scans.with_label_values(&[name, result])),
                time: self.scan_time.with_label_values(&[name]),
                in_flight: self.scans_in_flight.with_label_values(&[name]),
            }),
            warnings_given: Mutex::default(),
        }
    }

    pub(crate) fn upload_event(&self, route: &str, event: UploadEvent) {
        count(&self.upload_events, &[route, event.label()]);
    }

    pub(crate) fn set_unfinished(&self, route: &str, uploads: u64, bytes: u64) {
        set(&self.unfinished, &[route], uploads);
        set(&self.unfinished_bytes, &[route], bytes);
    }

    pub(crate) fn expect_store_calls(&self) {
        for operation in "put create part complete abort get list delete".split(' ') {
            self.store_time.with_label_values(&[operation]);
            self.store_errors.with_label_values(&[operation]);
        }
    }

    pub(crate) fn store_called(&self, operation: &str, time: Duration, succeeded: bool) {
        let times = self.store_time.with_label_values(&[operation]);
        times.observe(time.as_secs_f64());
        if !succeeded {
            count(&self.store_errors, &[operation]);
        }
    }

    pub(crate) fn downloaded(&self, kind: Download) {
        count(&self.downloads, &[kind.label()]);
    }

    pub(crate) fn set_upstream_up(&self, upstream: &str, is_up: bool) {
        set(&self.upstream_up, &[upstream], is_up.into());
    }

    /// A gateway that has no use for Valkey has no such series.
    pub(crate) fn set_valkey_up(&self, is_up: Option<bool>) {
        match is_up {
            Some(is_up) => set(&self.valkey_up, &[], is_up.into()),
            None => self.valkey_up.reset(),
        }
    }

    pub(crate) fn reloaded(&self, success: bool) {
        let result = if success { "success" } else { "failure" };
        count(&self.reloads, &[result]);
        self.config_ok.set(u8::from(success).into());
    }

    pub(super) fn watch_dropped_lines(&self, queue: ErrorCounter) {
        let _ = LOG_QUEUE.set(queue);
    }

    /// Blocks, to read the process's figures.
    pub(crate) fn render(&self, spool_bytes: u64, spool_free: u64) -> prometheus::Result<String> {
        self.spool_bytes.set(spool_bytes as f64);
        self.spool_free.set(spool_free as f64);
        self.buffer_bytes.set(POOL.bytes_in_use() as f64);
        let dropped = LOG_QUEUE.get().map_or(0, ErrorCounter::dropped_lines) as u64;
        self.dropped_lines
            .inc_by(dropped.saturating_sub(self.dropped_lines.get()));
        TextEncoder::new().encode_to_string(&prometheus::gather())
    }
}

impl RouteMetrics {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn scan_began(&self) -> RunningScan<'_> {
        RunningScan::new(self.scans.as_ref())
    }

    pub(crate) fn finished(&self, method: &Method, status: StatusCode) {
        let labels = [self.name.as_str(), method_label(method), status.as_str()];
        count(&METRICS.requests, &labels);
    }

    pub(crate) fn rejected(&self, code: Code, enforced: bool) {
        let enforced = if enforced { "true" } else { "false" };
        count(&METRICS.rejections, &[&self.name, code.label(), enforced]);
    }

    pub(crate) fn handed_off(&self, kind: HandoffKind) {
        count(&METRICS.handoffs, &[&self.name, kind.label()]);
    }

    pub(super) fn copied(&self, cause: &str) {
        count(&METRICS.app_copies, &[&self.name, cause]);
    }

    /// Logs a warning about the route's set-up, once for each config.
    pub(crate) fn warn_once(&self, warning: &'static str) {
        let mut given = self.warnings_given.lock();
        if !given.contains(&warning) {
            given.push(warning);
            tracing::warn!(route = self.name, "{warning}");
        }
    }

    pub(crate) fn upload_event(&self, event: UploadEvent) {
        METRICS.upload_event(&self.name, event);
    }

    pub(crate) fn sized(&self, size: u64, max_body: Limit) {
        self.body_bytes.observe(size as f64);
        if let Some(limit @ 1..) = max_body.get() {
            self.limit_share.observe(size as f64 / limit as f64);
        }
    }
}

/// Makes a series for each combination of these values of its labels.
fn expect(counters: &IntCounterVec, labels: &[&[&str]]) {
    let mut series = vec![Vec::new()];
    for values in labels {
        let longer = |start: Vec<_>| values.iter().map(move |it| [&start[..], &[*it]].concat());
        series = series.into_iter().flat_map(longer).collect();
    }
    for labels in series {
        counters.with_label_values(&labels);
    }
}

fn count(counters: &IntCounterVec, labels: &[&str]) {
    counters.with_label_values(labels).inc();
}

fn set(gauges: &IntGaugeVec, labels: &[&str], value: u64) {
    gauges.with_label_values(labels).set(value.cast_signed());
}

fn method_label(method: &Method) -> &'static str {
    let known = METHODS.iter().find(|&&known| known == method.as_str());
    known.unwrap_or(&"OTHER")
}

fn as_float(limit: Limit) -> f64 {
    limit.get().map_or(f64::INFINITY, |bytes| bytes as f64)
}
