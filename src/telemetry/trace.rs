//! A request's spans, and the headers that tie the app's spans to them.
//!
//! No span is ever entered: each is given its parent, and lasts until it is dropped. So none
//! shows in a log line.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::propagation::{Extractor, Injector, TextMapPropagator};
use opentelemetry::trace::{Status, TraceContextExt, TraceId};
use opentelemetry::{Context, Value};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracer;
use tracing::{Span, Subscriber, info_span};
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::Layer;
use tracing_subscriber::registry::LookupSpan;

use crate::base::id::Id;

/// Of the spans here, which `RUST_LOG` must not turn off.
pub(super) const TARGET: &str = module_path!();
const TRACEPARENT: &str = "traceparent";
const TRACESTATE: &str = "tracestate";

static IS_ON: AtomicBool = AtomicBool::new(false);

pub(super) fn layer<S>(tracer: SdkTracer) -> impl Layer<S>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
{
    IS_ON.store(true, Relaxed);
    let layer = tracing_opentelemetry::layer().with_tracer(tracer);
    let layer = layer
        .with_location(false)
        .with_threads(false)
        .with_target(false);
    layer.with_tracked_inactivity(false)
}

/// With tracing off it is empty, and all its methods return at once.
pub(crate) struct Trace(Option<Span>);

impl Trace {
    /// Goes on with the trace that the client's `headers` name, if any.
    pub(super) fn begin(headers: &HeaderMap) -> Self {
        Self(IS_ON.load(Relaxed).then(|| {
            let span = info_span!(parent: None, "request", otel.kind = "server");
            let propagator = TraceContextPropagator::new();
            let parent = propagator.extract_with_context(&Context::new(), &Received::new(headers));
            let _ = span.set_parent(parent);
            span
        }))
    }

    pub(crate) fn is_on(&self) -> bool {
        self.0.is_some()
    }

    /// A stage of the request, which lasts until the value is dropped.
    pub(crate) fn stage(&self, name: &'static str) -> Option<Span> {
        Some(info_span!(parent: self.0.as_ref()?, "stage", otel.name = name))
    }

    /// The same for a call to the app, whose `headers` are made to name it as the parent.
    pub(crate) fn call(&self, name: &'static str, headers: &mut HeaderMap) -> Option<Span> {
        let parent = self.0.as_ref()?;
        let span = info_span!(parent: parent, "call", otel.name = name, otel.kind = "client");
        headers.remove(TRACESTATE);
        TraceContextPropagator::new().inject_context(&span.context(), &mut Sent(headers));
        Some(span)
    }

    /// Asks the app's tracers not to record a request of the gateway's own, even with tracing off.
    pub(crate) fn hide(&self, headers: &mut HeaderMap) {
        let random = Id::random();
        let span = self
            .0
            .as_ref()
            .map(|it| it.context().span().span_context().clone());
        let (trace, parent) = match span {
            Some(span) => (span.trace_id().to_string(), span.span_id().to_string()),
            None => (random.to_string(), random.as_str()[..16].to_owned()),
        };
        let mut headers = Sent(headers);
        headers.set(TRACEPARENT, format!("00-{trace}-{parent}-00"));
        headers.set("sentry-trace", format!("{trace}-{parent}-0"));
    }

    pub(super) fn id(&self) -> Option<TraceId> {
        Some(self.0.as_ref()?.context().span().span_context().trace_id())
    }

    pub(super) fn describe(
        &self,
        name: String,
        attributes: impl IntoIterator<Item = (&'static str, Option<Value>)>,
        has_failed: bool,
    ) {
        let Some(span) = &self.0 else { return };
        span.context().span().update_name(name);
        for (key, value) in attributes {
            value.into_iter().for_each(|it| span.set_attribute(key, it));
        }
        if has_failed {
            span.set_status(Status::error(""));
        }
    }
}

struct Received<'a> {
    headers: &'a HeaderMap,
    /// The members of all its lines. The propagator reads one line, and takes no spaces in it.
    state: String,
}

impl<'a> Received<'a> {
    fn new(headers: &'a HeaderMap) -> Self {
        let lines = headers.get_all(TRACESTATE).iter();
        let members = lines.flat_map(|line| line.to_str().unwrap_or_default().split(','));
        let members: Vec<_> = members.map(str::trim).filter(|it| !it.is_empty()).collect();
        let state = members.join(",");
        Self { headers, state }
    }
}

impl Extractor for Received<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        match key {
            TRACESTATE => Some(&self.state),
            _ => self.headers.get(key)?.to_str().ok(),
        }
    }

    fn keys(&self) -> Vec<&str> {
        self.headers.keys().map(HeaderName::as_str).collect()
    }
}

struct Sent<'a>(&'a mut HeaderMap);

impl Injector for Sent<'_> {
    fn set(&mut self, key: &str, value: String) {
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(key), HeaderValue::try_from(value))
            && !value.is_empty()
        {
            self.0.insert(name, value);
        }
    }
}
