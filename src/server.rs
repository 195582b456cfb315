//! The process: start-up, signals, background maintenance and shutdown.

mod admin;
mod child;
mod listen;
mod maintenance;
mod tls;

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use pingora_core::apps::http_app::HttpServer;
/// Chooses the cryptography for all TLS in the process. It may be called again.
pub(crate) use pingora_core::tls::install_default_crypto_provider as install_crypto;
use rustix::process::{Resource, Signal, getrlimit, setrlimit};
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use self::admin::Admin;
use self::child::Child;
use self::listen::Sockets;
use self::tls::Certificate;
use crate::base::id::Id;
use crate::base::keys::Keys;
use crate::config::{Config, ConfigError, Mode};
use crate::gateway::Gateway;
use crate::gateway::connection::Acceptor;
use crate::snapshot::Snapshot;
use crate::spool::object::{self, Bucket, providers};
use crate::spool::{Spool, secret};
use crate::telemetry::logs;
use crate::telemetry::metrics::METRICS;

/// Beyond two for each worker. A burst of uploads queues for these, and gets no thread each.
const DISK_THREADS: usize = 8;
/// After the last request: time for connections to close, or to show that they have more to send.
const LINGER: Duration = Duration::from_millis(500);

/// For the store to abort the uploads that were cut off.
const CLEAN_UP_TIME: Duration = Duration::from_secs(5);

/// Why the gateway cannot start, or take a new config. Each is one line, except a config's report.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("cannot {action}: {cause}")]
    Cannot { action: String, cause: String },
}

pub(crate) fn cannot<E: ToString>(action: impl ToString) -> impl FnOnce(E) -> Error {
    move |cause| Error::Cannot {
        action: action.to_string(),
        cause: cause.to_string(),
    }
}

/// Reads the config afresh.
pub(crate) type Loader = dyn Fn() -> Result<Config, ConfigError> + Send + Sync;

/// Serves until a signal or the end of `app`, a command that may be empty.
pub(crate) fn run(load: Arc<Loader>, app: &[String], _is_upgrade: bool) -> Result<ExitCode, Error> {
    let config = load()?;
    let _logs = logs::init(config.log.format);
    raise_descriptor_limit();
    let serving = runtime(config.threads)?;
    let spool = Spool::new(&config.spool);
    let outcome = serving.block_on(serve(config, load, app));
    // This drops the requests that were cut off, and so frees the app and their folders.
    serving.shutdown_timeout(LINGER);
    let (child, signal, grace) = outcome?;
    // The app goes last, so that it can still take the uploads that were running.
    let status = runtime(1)?.block_on(child.stop(signal, grace));
    spool.sweep();
    object::wait_for_clean_up(CLEAN_UP_TIME);
    Ok(status)
}

fn runtime(threads: usize) -> Result<Runtime, Error> {
    let mut builder = match threads {
        1 => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    let runtime = builder
        .worker_threads(threads)
        .max_blocking_threads(DISK_THREADS + 2 * threads)
        .enable_all()
        .build();
    runtime.map_err(cannot("start threads"))
}

/// Ends with the app, the signal to give it and the time that it gets.
async fn serve(
    config: Config,
    load: Arc<Loader>,
    app: &[String],
) -> Result<(Child, Signal, Duration), Error> {
    let listen_for = |kind| signal(kind).map_err(cannot("listen for signals"));
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    let mut quit = listen_for(SignalKind::quit())?;
    let mut hangup = listen_for(SignalKind::hangup())?;
    // Caught, a file size limit is an error from `write` and not the end of the process.
    let _file_too_large = listen_for(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;

    let certificate = Certificate::default();
    let spool = Spool::new(&config.spool);
    let keys = prepare(&config, &spool, &certificate)?;
    let public = Sockets::public(&config, &certificate)?;
    let private = Sockets::admin(&config)?;
    let mut child = Child::spawn(app, spool.dir())?;
    let gateway = Arc::new(Gateway::new(Snapshot::new(config, keys, None).await, spool));

    // Before the first request, which must not be given room that these take up.
    gateway.uploads.adopt();

    let (stop, stopping) = watch::channel(false);
    // The admin listener stays up to the end, to fail /readyz and to show the last metrics.
    let (_keep_admin, never) = watch::channel(false);
    let admin = Admin {
        spool_dir: gateway.spool.dir().to_owned(),
        quota: gateway.spool.quota().clone(),
        uploads: gateway.uploads.clone(),
        stopping: stopping.clone(),
    };
    let _public = public.serve("gateway", Acceptor(gateway.clone()), stopping);
    let _private = private.serve("admin", HttpServer::new_app(admin), never);
    maintenance::start(&gateway);

    let signal = loop {
        tokio::select! {
            _ = terminate.recv() => break Signal::TERM,
            // A graceful stop, as for nginx.
            _ = quit.recv() => break Signal::TERM,
            _ = interrupt.recv() => break Signal::INT,
            () = child.exited() => break Signal::TERM,
            _ = hangup.recv() => reload(&gateway, &load, &certificate).await,
        }
    };

    tracing::info!(running = gateway.requests.count(), "shutting down");
    stop.send_replace(true);
    let grace = gateway.snapshot().config.shutdown_timeout;
    tokio::select! {
        () = work_ended(&gateway) => {}
        () = sleep(grace) => tracing::warn!(cut_off = gateway.requests.count(), "shutdown_timeout is over"),
        _ = interrupt.recv() => {}
    }
    Ok((child, signal, grace))
}

async fn work_ended(gateway: &Gateway) {
    loop {
        gateway.requests.ended().await;
        let _ = timeout(LINGER, gateway.connections.ended()).await;
        if gateway.requests.count() == 0 {
            return;
        }
    }
}

/// All that a config needs from the file system. Blocks.
fn prepare(config: &Config, spool: &Spool, certificate: &Certificate) -> Result<Keys, Error> {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
    let stores = config
        .routes
        .iter()
        .any(|route| route.policy.mode != Mode::Stream);
    let keys = if stores || !config.files.is_empty() {
        let keys = spool
            .prepare(config.spool.file_mode)
            .and_then(|()| secret::load(spool.dir()));
        keys.map_err(cannot(format!("use the spool {}", spool.dir().display())))?
    } else {
        // Nothing will be signed, so leave no spool folder behind.
        Keys::new([Id::random().as_str()])
    };
    let open = |s3| {
        install_crypto();
        let open = |clients| Bucket::new(clients, s3, spool.dir().to_owned(), config.threads);
        providers::s3(s3)
            .and_then(open)
            .map_err(cannot("set up [spool.s3]"))
    };
    let bucket = config.spool.s3.as_ref().map(open).transpose()?;
    // Nothing can fail after the certificate, so a reload takes all of a config or none.
    if let Some(tls) = &config.tls {
        certificate.load(tls)?;
    }
    if let Some(bucket) = bucket {
        spool.bucket.store(Some(Arc::new(bucket)));
    }
    Ok(keys)
}

async fn reload(gateway: &Arc<Gateway>, load: &Arc<Loader>, certificate: &Certificate) {
    let running = gateway.snapshot();
    let read = {
        let (gateway, load, certificate) = (gateway.clone(), load.clone(), certificate.clone());
        move || {
            let mut config = load()?;
            for key in keep_fixed_settings(&mut config, &gateway.snapshot().config) {
                tracing::warn!("{key} changed, which takes effect only after a restart");
            }
            let keys = prepare(&config, &gateway.spool, &certificate)?;
            Ok((config, keys))
        }
    };
    let outcome = tokio::task::spawn_blocking(read)
        .await
        .map_err(cannot("reload"));
    METRICS.reloaded(matches!(outcome, Ok(Ok(_))));
    match outcome.flatten() {
        Ok((config, keys)) => {
            gateway.replace_snapshot(Snapshot::new(config, keys, Some(&running)).await);
            tracing::info!("reloaded the config");
        }
        Err(error) => tracing::error!(
            error = error.to_string(),
            "reload failed; keeping the old config"
        ),
    }
}

/// Puts back what a running process cannot change, and names what differed.
fn keep_fixed_settings(new: &mut Config, running: &Config) -> Vec<&'static str> {
    fn keep<T: Clone + PartialEq>(new: &mut T, running: &T) -> bool {
        std::mem::replace(new, running.clone()) != *running
    }
    let tls_listen = |config: &Config| config.tls.as_ref().map(|tls| tls.listen.clone());
    let changed = [
        ("listen", keep(&mut new.listen, &running.listen)),
        ("admin", keep(&mut new.admin, &running.admin)),
        ("threads", keep(&mut new.threads, &running.threads)),
        (
            "[log] format",
            keep(&mut new.log.format, &running.log.format),
        ),
        ("[spool] dir", keep(&mut new.spool.dir, &running.spool.dir)),
        ("[tls] listen", tls_listen(new) != tls_listen(running)),
    ];
    match (&mut new.tls, &running.tls) {
        (Some(new), Some(running)) => new.listen.clone_from(&running.listen),
        (new, running) => new.clone_from(running),
    }
    let changed = changed.into_iter().filter(|(_, changed)| *changed);
    changed.map(|(key, _)| key).collect()
}

/// An upload takes up to four descriptors, and the usual soft limit is 1,024.
fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
