//! Sends spans to a collector, from a thread of its own. They wait in a bounded queue, and are
//! dropped when that is full, so that a slow collector never holds up a request.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use opentelemetry::Key;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{Protocol, WithExportConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider, SpanData, SpanExporter};

use crate::config::Tracing;

const NAME: &str = "spoolgate";
/// At exit, for the spans that are still queued.
const LAST_EXPORT: Duration = Duration::from_secs(1);

/// Dropping it sends what is still queued.
pub(crate) struct Export(SdkTracerProvider);

impl Export {
    /// Blocks.
    pub(super) fn start(config: &Tracing) -> Result<Self, String> {
        let exporter = Watched {
            exporter: exporter(config)?,
            collector: config.collector(),
            is_failing: AtomicBool::new(false),
        };
        let provider = SdkTracerProvider::builder().with_resource(resource(config));
        Ok(Self(provider.with_batch_exporter(exporter).build()))
    }

    pub(super) fn tracer(&self) -> SdkTracer {
        self.0.tracer(NAME)
    }
}

impl Drop for Export {
    fn drop(&mut self) {
        let _ = self.0.shutdown_with_timeout(LAST_EXPORT);
    }
}

/// Sends the collector an empty batch. Blocks, and must be off the threads of any runtime.
pub(crate) fn try_collector(config: &Tracing) -> Result<(), String> {
    let sent = futures::executor::block_on(exporter(config)?.export(Vec::new()));
    sent.map_err(|error| error.to_string())
}

/// The library takes headers, compression and the timeout from `OTEL_*` variables.
fn exporter(config: &Tracing) -> Result<opentelemetry_otlp::SpanExporter, String> {
    let builder = opentelemetry_otlp::SpanExporter::builder().with_http();
    let builder = builder.with_protocol(Protocol::HttpBinary);
    (builder.with_endpoint(&config.url).build()).map_err(|error| error.to_string())
}

fn resource(config: &Tracing) -> Resource {
    let detected = Resource::builder().build().get(&Key::new("service.name"));
    let detected = detected.map(|name| name.to_string());
    let detected = detected.filter(|name| !name.starts_with("unknown_service"));
    let name = config.service_name.clone().or(detected);
    let name = name.unwrap_or_else(|| NAME.to_owned());
    Resource::builder().with_service_name(name).build()
}

/// Logs once when exports begin to fail, and once when they work again.
#[derive(Debug)]
struct Watched {
    exporter: opentelemetry_otlp::SpanExporter,
    collector: String,
    is_failing: AtomicBool,
}

impl SpanExporter for Watched {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let outcome = self.exporter.export(batch).await;
        let collector = &self.collector;
        match (&outcome, self.is_failing.swap(outcome.is_err(), Relaxed)) {
            (Err(error), false) => {
                tracing::warn!(%error, "the collector at {collector} takes no spans, so they are dropped");
            }
            (Ok(()), true) => tracing::info!("the collector at {collector} takes spans again"),
            _ => {}
        }
        outcome
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}
