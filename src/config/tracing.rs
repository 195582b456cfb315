//! `[tracing]`, and the `OTEL_*` variables that stand in for it.

use http::Uri;

use super::diagnostics::Diagnostics;
use super::file::TracingTable;

const PATH: &str = "/v1/traces";
const GRPC_PORT: u16 = 4317;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Tracing {
    /// The whole URL that spans are posted to.
    pub(crate) url: String,
    pub(crate) service_name: Option<String>,
}

impl Tracing {
    /// Only the host and port, since the rest of the URL may hold a token.
    pub(crate) fn collector(&self) -> String {
        let uri = self.url.parse::<Uri>().unwrap_or_default();
        let authority = uri.authority().map_or("", |it| it.as_str());
        authority.rsplit('@').next().unwrap_or_default().to_owned()
    }
}

pub(super) fn build(
    table: Option<&TracingTable>,
    diagnostics: &mut Diagnostics<'_>,
) -> Option<Tracing> {
    if variable("OTEL_SDK_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("true")) {
        return None;
    }
    let url = match table.and_then(|table| table.endpoint.spanned()) {
        Some((endpoint, span)) => {
            let url = with_path(&endpoint.0.as_ref()?.0);
            if url
                .parse::<Uri>()
                .is_ok_and(|uri| uri.port_u16() == Some(GRPC_PORT))
            {
                let text =
                    "port 4317 is for OTLP over gRPC; the gateway sends HTTP, usually to 4318";
                diagnostics.warn(span, text);
            }
            url
        }
        // The variables may be meant for the app alone, so they never keep the gateway from starting.
        None => from_variables().unwrap_or_else(|why| {
            let cure = "set `[tracing] endpoint` to a URL for OTLP over HTTP, or to false";
            diagnostics.warn(
                None,
                format!("the gateway sends no traces, since {why}; {cure}"),
            );
            None
        })?,
    };
    let service_name = table.and_then(|table| Some(table.service_name.get()?.0.clone()));
    Some(Tracing { url, service_name })
}

fn from_variables() -> Result<Option<String>, &'static str> {
    let exporters = variable("OTEL_TRACES_EXPORTER");
    let is_wanted = exporters.is_none_or(|list| list.split(',').any(|it| it.trim() == "otlp"));
    let url = variable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")
        .or_else(|| Some(with_path(&variable("OTEL_EXPORTER_OTLP_ENDPOINT")?)));
    let Some(url) = url.filter(|_| is_wanted) else {
        return Ok(None);
    };
    let uri = url.parse::<Uri>().ok();
    let uri = uri.filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    let uri = uri.ok_or("the endpoint in OTEL_EXPORTER_OTLP_* is not an HTTP URL")?;
    let protocol = variable("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL")
        .or_else(|| variable("OTEL_EXPORTER_OTLP_PROTOCOL"));
    // Python's tools use gRPC unless they are told otherwise.
    match protocol.map_or(uri.port_u16() == Some(GRPC_PORT), |it| it == "grpc") {
        true => Err("the endpoint in OTEL_EXPORTER_OTLP_* is one for gRPC"),
        false => Ok(Some(url)),
    }
}

fn with_path(base: &str) -> String {
    let base = base.trim_end_matches('/');
    format!("{}{PATH}", base.strip_suffix(PATH).unwrap_or(base))
}

fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?.trim().to_owned();
    (!value.is_empty()).then_some(value)
}
