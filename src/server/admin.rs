//! The admin listener: `/metrics`, `/healthz` and `/readyz`.

use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderValue, Response, StatusCode};
use pingora_core::apps::http_app::ServeHttp;
use pingora_core::protocols::http::ServerSession;
use pingora_core::server::ShutdownWatch;

use crate::base::blocking::blocking;
use crate::resumable::disk::DiskUploads;
use crate::spool::quota::{Quota, free_space};
use crate::telemetry::metrics::METRICS;

pub(crate) struct Admin {
    pub(crate) spool_dir: PathBuf,
    pub(crate) quota: Arc<Quota>,
    pub(crate) uploads: Arc<DiskUploads>,
    /// True from the moment that the public listeners close.
    pub(crate) stopping: ShutdownWatch,
}

#[async_trait]
impl ServeHttp for Admin {
    async fn response(&self, session: &mut ServerSession) -> Response<Vec<u8>> {
        let (status, text) = match session.req_header().uri.path() {
            "/metrics" => match self.metrics().await {
                Ok(text) => (StatusCode::OK, text),
                Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
            },
            "/readyz" if *self.stopping.borrow() => (
                StatusCode::SERVICE_UNAVAILABLE,
                "shutting down\n".to_owned(),
            ),
            "/healthz" | "/readyz" => (StatusCode::OK, "ok\n".to_owned()),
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
