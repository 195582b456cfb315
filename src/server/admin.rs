//! The admin listener: `/metrics`, `/healthz` and `/readyz`.

use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderValue, Response, StatusCode};
use pingora_core::apps::http_app::ServeHttp;
use pingora_core::protocols::http::ServerSession;
use tokio::sync::watch;

use crate::base::blocking::blocking;
use crate::store::quota::{Quota, free_space};
use crate::store::resumable::disk::DiskUploads;
use crate::telemetry::metrics::METRICS;

pub(crate) struct Admin {
    pub(crate) spool_dir: PathBuf,
    pub(crate) quota: Arc<Quota>,
    pub(crate) uploads: Arc<DiskUploads>,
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
        let (status, text) = match session.req_header().uri.path() {
            "/metrics" => match self.metrics().await {
                Ok(text) => (StatusCode::OK, text),
                Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
            },
            "/healthz" => (StatusCode::OK, "ok\n".to_owned()),
            "/readyz" => self.readiness(),
            _ => (
                StatusCode::NOT_FOUND,
                "try /metrics, /healthz or /readyz\n".to_owned(),
            ),
        };
        let length = text.len().into();
        let mut response = Response::new(text.into_bytes());
        *response.status_mut() = status;
        let content_type = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
        response
            .headers_mut()
            .extend([(CONTENT_TYPE, content_type), (CONTENT_LENGTH, length)]);
        response
    }
}

impl Admin {
    fn readiness(&self) -> (StatusCode, String) {
        let (status, text) = match *self.phase.borrow() {
            Phase::AppStarting => (StatusCode::SERVICE_UNAVAILABLE, "the app is starting\n"),
            Phase::Ready => (StatusCode::OK, "ok\n"),
            Phase::ShuttingDown => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"),
        };
        (status, text.to_owned())
    }

    async fn metrics(&self) -> std::io::Result<String> {
        let (dir, quota) = (self.spool_dir.clone(), self.quota.clone());
        let uploads = self.uploads.clone();
        blocking(move || {
            uploads.report();
            let free = free_space(&dir);
            METRICS
                .render(quota.stored(), free.unwrap_or(0))
                .map_err(std::io::Error::other)
        })
        .await
    }
}
