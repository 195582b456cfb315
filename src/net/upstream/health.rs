//! Whether a server is fit to get requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use async_trait::async_trait;
use http::HeaderValue;
use http::header::{CONNECTION, HOST, USER_AGENT};
use pingora_core::{Error, ErrorType};
use pingora_load_balancing::Backend;
use pingora_load_balancing::health_check::HealthCheck;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::pool::Pool;
use crate::net::http1::{request, response};
use crate::net::message::headers;
use crate::net::message::request::{Request, Target};

const PATIENCE: Duration = Duration::from_secs(2);

/// With no path, healthy means that the server takes a connection, so the app logs no request.
pub(super) struct Check {
    pub(super) path: Option<Target>,
    /// While this is set, a failure is no news.
    pub(super) is_starting: Arc<AtomicBool>,
}

/// Whether the log's last word on a server was that it fails.
#[derive(Clone, Default)]
pub(super) struct Reported(Arc<AtomicBool>);

#[async_trait]
impl HealthCheck for Check {
    async fn check(&self, server: &Backend) -> pingora_core::Result<()> {
        let (Some(pool), Some(Reported(fails))) = (server.ext.get(), server.ext.get()) else {
            return Ok(());
        };
        // Read first, since the server may come up during the check.
        let is_starting = self.is_starting.load(Relaxed);
        let outcome = timeout(PATIENCE, self.ask(pool)).await;
        let outcome = outcome.unwrap_or_else(|_| Err("it did not answer within 2s".to_owned()));
        if !is_starting && fails.swap(outcome.is_err(), Relaxed) != outcome.is_err() {
            match &outcome {
                Ok(()) => tracing::info!("the app at {} is up", server.addr),
                Err(cause) => tracing::warn!("the app at {} is down: {cause}", server.addr),
            }
        }
        outcome.map_err(|_| Error::new(ErrorType::ConnectError))
    }

    fn health_threshold(&self, _success: bool) -> usize {
        1
    }
}

impl Check {
    async fn ask(&self, pool: &Arc<Pool>) -> Result<(), String> {
        let mut connection = pool.connect().await.map_err(|it| super::in_words(&it))?;
        let Some(target) = self.path.clone() else {
            return Ok(());
        };
        let host = pool.address.as_inet().map(ToString::to_string);
        let headers = [
            (HOST, headers::value(host.as_deref().unwrap_or("localhost"))),
            (
                USER_AGENT,
                HeaderValue::from_static("spoolgate-health-check"),
            ),
            (CONNECTION, HeaderValue::from_static("close")),
        ];
        let question = Request {
            target,
            headers: headers.into_iter().collect(),
            ..Request::default()
        };
        let answer = async {
            let head = request::to_bytes(&question, None);
            connection.writer.write_all(&head).await?;
            response::read(&mut connection.reader, false).await
        };
        let status = answer.await.map_err(|it| super::in_words(&it))?.head.status;
        match status.is_success() || status.is_redirection() {
            true => Ok(()),
            false => Err(format!("{} answered {status}", question.target.as_str())),
        }
    }
}
