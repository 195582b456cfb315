//! One bucket: its settings, its threads, and the one way in which it is called.

use std::error::Error;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use futures::TryFutureExt;
use http::Method;
use object_store::path::Path;
use tokio::runtime::{Builder, Handle, Runtime};

use super::failure::Failure;
use super::providers::Clients;
use super::retry::{LONGEST_PAUSE, retry};
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config;
use crate::store::manifest::Location;
use crate::store::refusals::unavailable;
use crate::telemetry::metrics::METRICS;

/// A URL must outlast the endpoint however short `retain` is, and stores sign for a week at most.
const URL_LIFE: Range<Duration> =
    Duration::from_secs(15 * 60)..Duration::from_secs(7 * 24 * 60 * 60);

/// Signing hashes a whole part in one go, which must not hold up requests. And clean-up has to
/// outlive the threads that serve them.
static THREADS: OnceLock<Runtime> = OnceLock::new();

pub(crate) struct Bucket {
    pub(super) clients: Clients,
    pub(super) config: config::Bucket,
    /// The gateway's own spool.
    pub(super) spool: PathBuf,
    pub(super) threads: Handle,
    prefix: Path,
    successes: AtomicU64,
}

impl Bucket {
    pub(crate) fn new(
        clients: Clients,
        config: &config::Bucket,
        spool: PathBuf,
        threads: usize,
    ) -> Result<Self, Box<dyn Error>> {
        let runtime = match THREADS.get() {
            Some(runtime) => runtime,
            None => {
                let runtime = Builder::new_multi_thread()
                    .worker_threads(threads)
                    .thread_name("store")
                    .enable_all()
                    .build()?;
                THREADS.get_or_init(|| runtime)
            }
        };
        METRICS.expect_store_calls();
        Ok(Self {
            clients,
            config: config.clone(),
            spool,
            threads: runtime.handle().clone(),
            prefix: Path::parse(&config.prefix)?,
            successes: AtomicU64::new(0),
        })
    }

    pub(crate) fn retain(&self) -> Duration {
        self.config.retain
    }

    /// A folder under the prefix.
    pub(crate) fn folder(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }

    pub(crate) fn key(&self, id: Id, file: usize) -> Path {
        self.prefix.clone().join(id.as_str()).join(file.to_string())
    }

    pub(super) fn keys(&self, id: Id, files: usize) -> impl Iterator<Item = Path> {
        (0..files).map(move |file| self.key(id, file))
    }

    /// Grows while the store works.
    pub(super) fn successes(&self) -> u64 {
        self.successes.load(Relaxed)
    }

    /// The longest time without a success that a running call can still recover from.
    pub(super) fn longest_outage(&self) -> Duration {
        let retries = self.config.retry_for.saturating_add(LONGEST_PAUSE);
        self.clients.timeout.saturating_add(retries)
    }

    /// Starts `work` on the store's threads. It runs to its end even if the caller is dropped.
    pub(crate) fn spawn<T, F>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T, Rejection>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Rejection>> + Send + 'static,
    {
        let task = self.threads.spawn(work);
        async { task.await.map_err(unavailable)? }
    }

    /// Makes one call, with retries for as long as it `is_wanted`, and times and counts it.
    pub(super) async fn call<T, F>(
        &self,
        operation: &'static str,
        is_wanted: impl Fn() -> bool,
        attempt: impl FnMut() -> F,
    ) -> Result<T, Rejection>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let started = Instant::now();
        let outcome = retry(self.config.retry_for, is_wanted, attempt).await;
        METRICS.store_called(operation, started.elapsed(), outcome.is_ok());
        self.successes.fetch_add(outcome.is_ok().into(), Relaxed);
        let service = self.clients.service;
        outcome.map_err(|failure| unavailable(format!("{service} {operation}: {failure}")))
    }

    pub(super) async fn locate(
        self: &Arc<Self>,
        id: Id,
        file: usize,
    ) -> Result<Location, Rejection> {
        let (bucket, key) = (self.clone(), self.key(id, file));
        let life = self.config.retain.clamp(URL_LIFE.start, URL_LIFE.end);
        // Signing may have to fetch a role's credentials, which can fail like any call.
        let sign = async move {
            let signer = &bucket.clients.signer;
            let attempt = || signer.signed_url(Method::GET, &key, life).err_into();
            let url = retry(bucket.config.retry_for, || true, attempt).await;
            Ok(Location::Object {
                bucket: bucket.config.name.clone(),
                url: url.map_err(unavailable)?.into(),
                key: key.into(),
            })
        };
        self.spawn(sign).await
    }
}
