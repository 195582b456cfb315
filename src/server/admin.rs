//! The admin listener: `/metrics`, `/healthz` and `/readyz`.

use std::sync::Arc;

use async_trait::async_trait;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderValue, Response, StatusCode};
use pingora_core::apps::http_app::ServeHttp;
use pingora_core::protocols::http::ServerSession;
use tokio::sync::watch;

use crate::base::blocking::blocking;
use crate::gateway::Gateway;
use crate::store::quota::free_space;
use crate::telemetry::metrics::METRICS;

pub(crate) struct Admin {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) phase: watch::Receiver<Phase>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    /// The gateway runs the app, which has not listened yet.
    AppStarting,
    Ready,
    ShuttingDown,
}

#[async_trait]
impl ServeHttp for Admin {
    async fn response(&self, session: &mut ServerSession) -> Response<Vec<u8>> {
        let metrics;
        let (status, text) = match session.req_header().uri.path() {
            "/metrics" => {
                metrics = self.metrics().await.map_err(|error| format!("{error}\n"));
                match &metrics {
                    Ok(text) => (StatusCode::OK, text.as_str()),
                    Err(text) => (StatusCode::INTERNAL_SERVER_ERROR, text.as_str()),
                }
            }
            "/healthz" => (StatusCode::OK, "ok\n"),
            "/readyz" => match *self.phase.borrow() {
                Phase::AppStarting => (StatusCode::SERVICE_UNAVAILABLE, "the app is starting\n"),
                Phase::Ready => (StatusCode::OK, "ok\n"),
                Phase::ShuttingDown => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"),
            },
            _ => (StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz\n"),
        };
        let length = text.len().into();
        let mut response = Response::new(text.into());
        *response.status_mut() = status;
        let content_type = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
        response
            .headers_mut()
            .extend([(CONTENT_TYPE, content_type), (CONTENT_LENGTH, length)]);
        response
    }
}

impl Admin {
    async fn metrics(&self) -> prometheus::Result<String> {
        let gateway = self.gateway.clone();
        let render = move || {
            gateway.uploads.disk.report();
            let free = free_space(gateway.spool.dir()).unwrap_or(0);
            METRICS.render(gateway.spool.quota().stored(), free)
        };
        blocking(render).await
    }
}
