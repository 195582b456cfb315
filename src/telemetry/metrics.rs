//! Every metric. `docs/reference/metrics.md` lists them.
//!
//! No label takes a value that a client chose. Series are made at start-up, so that the first event
//! shows in `increase()`, and a route keeps handles on its own, so that a request looks up little.

use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use http::{Method, StatusCode};
use parking_lot::Mutex;
use prometheus::core::Collector;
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
    LazyLock::new(|| Metrics::new().expect("metric names are valid and distinct"));

const SECONDS: &[f64] = &[
    0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 1800.0,
];
const SHARES: &[f64] = &[0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0, 1.5, 2.0, 10.0];
const METHODS: &[&str] = &["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
/// The statuses whose series exist before their first request.
const USUAL_STATUSES: &[&str] = &[
    "200", "201", "204", "400", "413", "415", "429", "500", "502", "503", "504", "507",
];

/// How a spool route's body reached the app.
#[derive(Clone, Copy)]
pub(crate) enum HandoffKind {
    Reference,
    Replay,
    Inline,
}

impl HandoffKind {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Reference => "reference",
            Self::Replay => "replay",
            Self::Inline => "inline",
        }
    }
}

/// Why an app copied files that it had been given by reference: to parse them as a body, or to keep
/// one where it could not be linked.
pub(crate) const COPY_CAUSES: [&str; 2] = ["parse", "move"];

/// What became of a resumable upload.
#[derive(Clone, Copy)]
pub(crate) enum UploadEvent {
    Created,
    Completed,
    /// A delivery failed, and the bytes are kept.
    Deferred,
    Refused,
    Terminated,
    Expired,
}

/// Why a file was served.
#[derive(Clone, Copy)]
pub(crate) enum Download {
    Redirect,
    Link,
    Public,
}

/// In the order of the enums.
const UPLOAD_EVENTS: [&str; 6] = [
    "created",
    "completed",
    "deferred",
    "refused",
    "terminated",
    "expired",
];
const DOWNLOADS: [&str; 3] = ["redirect", "link", "public"];

pub(crate) struct Metrics {
    requests: IntCounterVec,
    rejections: IntCounterVec,
    handoffs: IntCounterVec,
    app_copies: IntCounterVec,
    received_bytes: IntCounterVec,
    body_bytes: HistogramVec,
    limit_share: HistogramVec,
    receive_time: HistogramVec,
    app_time: HistogramVec,
    body_limit: GaugeVec,
    in_flight: IntGaugeVec,
    waiting: IntGaugeVec,
    pub(crate) connections: IntGauge,
    pub(crate) connections_limit: Gauge,
    pub(crate) accept_errors: IntCounter,
    upload_events: IntCounterVec,
    unfinished: IntGaugeVec,
    unfinished_bytes: IntGaugeVec,
    downloads: IntCounterVec,
    pub(crate) download_bytes: IntCounter,
    store_time: HistogramVec,
    store_errors: IntCounterVec,
    pub(crate) store_bytes: IntCounter,
    upstream_up: IntGaugeVec,
    valkey_up: IntGaugeVec,
    pub(crate) valkey_fallbacks: IntCounter,
    scans: IntCounterVec,
    scan_time: HistogramVec,
    scans_in_flight: IntGaugeVec,
    spool_bytes: Gauge,
    spool_limit: Gauge,
    spool_free: Gauge,
    spool_min_free: Gauge,
    buffer_bytes: Gauge,
    reloads: IntCounterVec,
    config_ok: Gauge,
    dropped_lines: IntCounter,
    log_queue: OnceLock<ErrorCounter>,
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

fn register<C: Collector + Clone + 'static>(
    metric: prometheus::Result<C>,
) -> prometheus::Result<C> {
    let metric = metric?;
    prometheus::register(Box::new(metric.clone()))?;
    Ok(metric)
}

impl Metrics {
    #[rustfmt::skip]
    fn new() -> prometheus::Result<Self> {
        let opts = |name: &str, help: &str| Opts::new(name, help).namespace("spoolgate");
        let counters = |name, labels: &[&str], help| register(IntCounterVec::new(opts(name, help), labels));
        let gauges = |name, labels: &[&str], help| register(IntGaugeVec::new(opts(name, help), labels));
        let gauge = |name, help| register(Gauge::with_opts(opts(name, help)));
        let histograms = |name, labels: &[&str], buckets: &[f64], help| {
            register(HistogramVec::new(HistogramOpts::from(opts(name, help)).buckets(buckets.to_vec()), labels))
        };
        let sizes = prometheus::exponential_buckets(1024.0, 4.0, 14)?;

        let build = gauges("build_info", &["version"], "Always 1; the label is the gateway's version.")?;
        build.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1);
        Ok(Self {
            requests: counters("requests_total", &["route", "method", "status"], "Requests that have ended.")?,
            rejections: counters("rejections_total", &["route", "code", "enforced"], "Refusals, and those that enforce = false let pass.")?,
            handoffs: counters("handoffs_total", &["route", "kind"], "How a spool route's bodies reached the app.")?,
            app_copies: counters("app_copies_total", &["route", "cause"], "Uploads that the app got by reference and then copied.")?,
            received_bytes: counters("received_bytes_total", &["route"], "Body bytes read from clients, as they come.")?,
            body_bytes: histograms("request_body_bytes", &["route"], &sizes, "Sizes of whole and of oversize bodies.")?,
            limit_share: histograms("body_limit_ratio", &["route"], SHARES, "Body size divided by max_body.")?,
            receive_time: histograms("receive_seconds", &["route"], SECONDS, "Time to receive a whole body.")?,
            app_time: histograms("app_seconds", &["route"], SECONDS, "Time from the end of a request to the app's response head.")?,
            body_limit: register(GaugeVec::new(opts("body_limit_bytes", "The route's max_body."), &["route"]))?,
            in_flight: gauges("uploads_in_flight", &["route"], "Bodies being received.")?,
            waiting: gauges("waiting_requests", &["route"], "Requests that wait for an app that takes no connections.")?,
            connections: register(IntGauge::with_opts(opts("connections", "Open connections of clients.")))?,
            connections_limit: gauge("connections_limit", "The max_connections in effect.")?,
            accept_errors: register(IntCounter::with_opts(opts("accept_errors_total", "Connections that could not be accepted.")))?,
            upload_events: counters("resumable_events_total", &["route", "event"], "What became of resumable uploads.")?,
            unfinished: gauges("resumable_uploads", &["route"], "Resumable uploads that the app has not taken yet.")?,
            unfinished_bytes: gauges("resumable_bytes", &["route"], "Bytes that they hold in the spool.")?,
            downloads: counters("downloads_total", &["kind"], "Requests that the gateway answered from a [[files]] folder.")?,
            download_bytes: register(IntCounter::with_opts(opts("download_bytes_total", "File bytes sent to clients, as they go.")))?,
            store_time: histograms("store_seconds", &["operation"], SECONDS, "Time of a call to the object store, retries included.")?,
            store_errors: counters("store_errors_total", &["operation"], "Calls to the object store that failed in the end.")?,
            store_bytes: register(IntCounter::with_opts(opts("store_sent_bytes_total", "Bytes that the object store has taken.")))?,
            upstream_up: gauges("upstream_up", &["upstream"], "1 if the upstream passes its health check.")?,
            valkey_up: gauges("valkey_up", &[], "1 while counts are shared, 0 while the gateway counts for itself.")?,
            valkey_fallbacks: register(IntCounter::with_opts(opts("valkey_fallbacks_total", "Requests that were counted without Valkey.")))?,
            scans: counters("scans_total", &["route", "result"], "Uploads that were put to the virus scanner.")?,
            scan_time: histograms("scan_seconds", &["route"], SECONDS, "Time to scan an upload, with the wait for a turn.")?,
            scans_in_flight: gauges("scans_in_flight", &["route"], "Uploads that are being scanned, or wait for a turn.")?,
            spool_bytes: gauge("spool_bytes", "Bytes that this gateway holds in the spool.")?,
            spool_limit: gauge("spool_limit_bytes", "The spool's max_size.")?,
            spool_free: gauge("spool_free_bytes", "Free space on the spool's file system.")?,
            spool_min_free: gauge("spool_min_free_bytes", "The spool's min_free.")?,
            buffer_bytes: gauge("buffer_bytes", "Bytes of the pool of read buffers that are in use.")?,
            reloads: counters("reloads_total", &["result"], "Reloads of the config.")?,
            config_ok: gauge("config_last_reload_successful", "0 if the last reload failed and the old config is still in use.")?,
            dropped_lines: register(IntCounter::with_opts(opts("log_lines_dropped_total", "Log lines lost because stderr was too slow.")))?,
            log_queue: OnceLock::new(),
        })
    }

    /// Forgets the gauges that describe the previous config.
    pub(crate) fn reset_config(&self, config: &Config) {
        self.body_limit.reset();
        self.upstream_up.reset();
        self.spool_limit.set(as_float(config.spool.max_size));
        self.spool_min_free.set(config.spool.min_free.0 as f64);
        self.config_ok.set(1.0);
        for kind in DOWNLOADS {
            self.downloads.with_label_values(&[kind]);
        }
        for result in ["success", "failure"] {
            self.reloads.with_label_values(&[result]);
        }
    }

    pub(crate) fn route(&self, route: &Route) -> RouteMetrics {
        let (name, policy) = (route.name.as_str(), &route.policy);
        self.body_limit
            .with_label_values(&[name])
            .set(as_float(policy.max_body));
        for code in Code::ALL {
            self.rejections
                .with_label_values(&[name, code.label(), "true"]);
            if !policy.enforce {
                self.rejections
                    .with_label_values(&[name, code.label(), "false"]);
            }
        }
        let any = [Method::GET, Method::POST];
        for method in if route.methods.is_empty() {
            &any[..]
        } else {
            &route.methods
        } {
            for status in USUAL_STATUSES {
                self.requests
                    .with_label_values(&[name, method_label(method), status]);
            }
        }
        if policy.mode == Mode::Spool {
            for kind in [
                HandoffKind::Reference,
                HandoffKind::Replay,
                HandoffKind::Inline,
            ] {
                self.handoffs.with_label_values(&[name, kind.label()]);
            }
            for cause in COPY_CAUSES {
                self.app_copies.with_label_values(&[name, cause]);
            }
        }
        if policy.resumable {
            for event in UPLOAD_EVENTS {
                self.upload_events.with_label_values(&[name, event]);
            }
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
        self.upload_events
            .with_label_values(&[route, UPLOAD_EVENTS[event as usize]])
            .inc();
    }

    pub(crate) fn set_unfinished(&self, route: &str, uploads: u64, bytes: u64) {
        self.unfinished
            .with_label_values(&[route])
            .set(uploads.cast_signed());
        self.unfinished_bytes
            .with_label_values(&[route])
            .set(bytes.cast_signed());
    }

    pub(crate) fn expect_store_calls(&self) {
        for operation in [
            "put", "create", "part", "complete", "abort", "get", "list", "delete",
        ] {
            self.store_time.with_label_values(&[operation]);
            self.store_errors.with_label_values(&[operation]);
        }
    }

    pub(crate) fn store_called(&self, operation: &str, time: Duration, succeeded: bool) {
        self.store_time
            .with_label_values(&[operation])
            .observe(time.as_secs_f64());
        self.store_errors
            .with_label_values(&[operation])
            .inc_by((!succeeded).into());
    }

    pub(crate) fn downloaded(&self, kind: Download) {
        self.downloads
            .with_label_values(&[DOWNLOADS[kind as usize]])
            .inc();
    }

    pub(crate) fn set_upstream_up(&self, upstream: &str, is_up: bool) {
        self.upstream_up
            .with_label_values(&[upstream])
            .set(is_up.into());
    }

    /// A gateway that has no use for Valkey has no such series.
    pub(crate) fn set_valkey_up(&self, is_up: Option<bool>) {
        match is_up {
            Some(is_up) => self
                .valkey_up
                .with_label_values::<&str>(&[])
                .set(is_up.into()),
            None => self.valkey_up.reset(),
        }
    }

    pub(crate) fn reloaded(&self, success: bool) {
        let result = if success { "success" } else { "failure" };
        self.reloads.with_label_values(&[result]).inc();
        self.config_ok.set(u8::from(success).into());
    }

    pub(super) fn watch_dropped_lines(&self, queue: ErrorCounter) {
        let _ = self.log_queue.set(queue);
    }

    /// Blocks, to read the process's figures.
    pub(crate) fn render(&self, spool_bytes: u64, spool_free: u64) -> prometheus::Result<String> {
        self.spool_bytes.set(spool_bytes as f64);
        self.spool_free.set(spool_free as f64);
        self.buffer_bytes.set(POOL.bytes_in_use() as f64);
        let dropped = self.log_queue.get().map_or(0, ErrorCounter::dropped_lines) as u64;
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
        METRICS.requests.with_label_values(&labels).inc();
    }

    pub(crate) fn rejected(&self, code: Code, enforced: bool) {
        let labels = [
            self.name.as_str(),
            code.label(),
            if enforced { "true" } else { "false" },
        ];
        METRICS.rejections.with_label_values(&labels).inc();
    }

    pub(crate) fn handed_off(&self, kind: HandoffKind) {
        METRICS
            .handoffs
            .with_label_values(&[self.name.as_str(), kind.label()])
            .inc();
    }

    pub(super) fn copied(&self, cause: &str) {
        METRICS
            .app_copies
            .with_label_values(&[&self.name, cause])
            .inc();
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

fn method_label(method: &Method) -> &'static str {
    let known = METHODS.iter().find(|&&known| known == method.as_str());
    known.unwrap_or(&"OTHER")
}

fn as_float(limit: Limit) -> f64 {
    limit.get().map_or(f64::INFINITY, |bytes| bytes as f64)
}
