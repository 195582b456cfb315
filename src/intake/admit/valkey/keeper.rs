//! The task that connects to Valkey, renews and frees places, and reports outages.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout_at};

use super::link::Link;
use super::places::Places;
use super::script::Update;
use crate::config::ValkeyUrl;
use crate::telemetry::metrics::METRICS;

const RENEW_EVERY: Duration = Duration::from_secs(2);
const RECONNECT_AFTER: Duration = Duration::from_secs(1);
/// A server that comes and goes must not fill the log.
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);

pub(super) struct Keeper {
    pub(super) url: ValkeyUrl,
    /// None during an outage.
    pub(super) link: Arc<ArcSwapOption<Link>>,
    pub(super) places: Arc<Places>,
}

impl Keeper {
    /// Drops `first_try` once it knows whether the server answers.
    pub(super) async fn run(self, first_try: oneshot::Sender<()>) {
        let mut first_try = Some(first_try);
        let server = self.url.to_string();
        let (mut has_warned, mut next_warning) = (false, Instant::now());
        loop {
            let cause = match self.connect().await {
                Ok(link) => {
                    self.publish(Some(link.clone()));
                    if std::mem::take(&mut has_warned) || first_try.is_some() {
                        tracing::info!(server, "counts are shared through Valkey");
                    }
                    drop(first_try.take());
                    let Err(cause) = self.serve(&link).await;
                    cause
                }
                Err(cause) => cause,
            };
            self.publish(None);
            if !has_warned && Instant::now() >= next_warning {
                let text = "cannot use Valkey, so this gateway counts rates and uploads for itself";
                tracing::warn!(server, cause, "{text}");
                (has_warned, next_warning) = (true, Instant::now() + BETWEEN_WARNINGS);
            }
            drop(first_try.take());
            sleep(RECONNECT_AFTER).await;
        }
    }

    fn publish(&self, link: Option<Arc<Link>>) {
        let is_up = link.is_some();
        self.link.store(link);
        METRICS.set_valkey_up(Some(is_up));
    }

    /// Valkey learns what ended and began without it, before it judges a request.
    async fn connect(&self) -> Result<Arc<Link>, String> {
        let link = Link::open(&self.url).await?;
        self.free(&link).await?;
        self.renew(&link).await?;
        Ok(Arc::new(link))
    }

    /// One call follows another, so that no renewal can bring a freed place back.
    async fn serve(&self, link: &Link) -> Result<Infallible, String> {
        loop {
            let renewal = Instant::now() + RENEW_EVERY;
            while Instant::now() < renewal {
                let _ = timeout_at(renewal, self.places.news.notified()).await;
                if let Some(failure) = link.failure() {
                    return Err(failure.clone());
                }
                self.free(link).await?;
            }
            self.renew(link).await?;
        }
    }

    async fn free(&self, link: &Link) -> Result<(), String> {
        let freed = self.places.freed();
        link.update(Update::Free, &freed).await?;
        self.places.confirm_freed(freed.len());
        Ok(())
    }

    async fn renew(&self, link: &Link) -> Result<(), String> {
        match self.places.announce().as_slice() {
            // An idle gateway, too, has to notice an outage.
            [] => link.ping().await,
            held => link.update(Update::Renew, held).await,
        }
    }
}
