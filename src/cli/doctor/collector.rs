//! Whether the collector takes spans, with the headers that the gateway would send.

use super::finding::{Finding, Topic};
use crate::config::Config;
use crate::telemetry::export::try_collector;

const TRACING: Topic = Topic("tracing");

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let Some(tracing) = config.tracing.clone() else {
        return Vec::new();
    };
    let collector = tracing.collector();
    let (tell, told) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || tell.send(try_collector(&tracing)));
    // Requests are served all the same, so this is never a failure.
    vec![match told.await.map_err(|error| error.to_string()).flatten() {
        Ok(()) => TRACING.ok(format!("the collector at {collector} takes spans")),
        Err(cause) => TRACING.warn(
            format!("the collector at {collector} takes no spans: {cause}"),
            "see that it is up and takes OTLP over HTTP there, and to OTEL_EXPORTER_OTLP_HEADERS",
        ),
    }]
}
