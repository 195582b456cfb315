//! The process: start-up, signals, background maintenance and shutdown.

mod accept;
mod admin;
mod child;
mod listen;
mod load;
mod maintenance;
mod service;
pub(crate) mod tls;
mod upgrade;

use std::convert::Infallible;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

/// Chooses the cryptography for all TLS in the process. It may be called again.
pub(crate) use pingora_core::tls::install_default_crypto_provider as install_crypto;
use rustix::process::{Resource, Signal, getrlimit, setrlimit};
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use self::admin::{Admin, Phase};
use self::child::Child;
use self::listen::Sockets;
use self::load::{check_store, prepare, reload};
use self::service::Service;
use self::tls::Certificates;
use crate::config::{Config, ConfigError};
use crate::gateway::Gateway;
use crate::gateway::snapshot::Snapshot;
use crate::store::resumable::stores::UploadStores;
use crate::store::{REMOVALS, Spool, object};
use crate::telemetry::logs;

/// Beyond two for each worker. A burst of uploads queues for these, and gets no thread each.
const DISK_THREADS: usize = 8;
/// After the last request: time for connections to close, or to show that they have more to send.
const LINGER: Duration = Duration::from_millis(500);
/// After an upgrade or a drain: time for clients to leave their kept connections at a safe moment.
const MOVING_TIME: Duration = Duration::from_secs(3);
/// When an app that the gateway has started is worth a warning for not listening.
const SLOW_START: Duration = Duration::from_secs(60);
/// For the app to let go of the last uploads, and for the store to abort those that were cut off.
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
pub(crate) fn run(load: Arc<Loader>, app: &[String], is_upgrade: bool) -> Result<ExitCode, Error> {
    if is_upgrade && !app.is_empty() {
        let why = "a second app could not listen beside the first; start the app by itself";
        return Err(cannot("use --upgrade with a command")(why));
    }
    let config = load()?;
    install_crypto();
    let _telemetry = logs::init(&config);
    raise_descriptor_limit();
    let serving = runtime(config.threads)?;
    let spool = Spool::new(&config.spool);
    let outcome = serving.block_on(serve(config, load, app, is_upgrade));
    // This drops the requests that were cut off, and so frees the app and their folders.
    serving.shutdown_timeout(LINGER);
    let (child, signal, grace) = outcome?;
    // The app goes last, so that it can still take the uploads that were running.
    let ending = runtime(1)?;
    let status = ending.block_on(child.stop(signal, grace));
    spool.sweep();
    let _ = ending.block_on(async { timeout(CLEAN_UP_TIME, object::UNSETTLED.ended()).await });
    Ok(status)
}

pub(crate) fn runtime(threads: usize) -> Result<Runtime, Error> {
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
    is_upgrade: bool,
) -> Result<(Child, Signal, Duration), Error> {
    let listen_for = |kind| signal(kind).map_err(cannot("listen for signals"));
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    let mut quit = listen_for(SignalKind::quit())?;
    let mut hangup = listen_for(SignalKind::hangup())?;
    // Caught, a file size limit is an error from `write` and not the end of the process.
    let _file_too_large = listen_for(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;

    let certificates = Certificates::default();
    let spool = Spool::new(&config.spool);
    let keys = prepare(&config, &spool, &certificates)?;
    let uploads = UploadStores::new(&spool, &config);
    check_store(&uploads).await?;
    let sockets = Sockets::open(&config, &certificates, is_upgrade)?;
    let mut child = Child::spawn(app, spool.dir())?;
    let snapshot = Snapshot::new(config, keys, None).await;
    let gateway = Arc::new(Gateway::new(snapshot, spool, uploads));

    // Before the first request, which must not be given room that these take up.
    gateway.uploads.disk.adopt();

    let (stop, stopping) = watch::channel(false);
    let phase = watch::Sender::new(Phase::Ready);
    let has_child = !app.is_empty();
    let expect_app = || tokio::spawn(await_app(gateway.snapshot().expect_start(), phase.clone()));
    if has_child {
        phase.send_replace(Phase::AppStarting);
        expect_app();
    }
    let admin = Admin {
        gateway: gateway.clone(),
        phase: phase.subscribe(),
    };
    let mut service = Service::start(sockets, &gateway, admin, &stopping, has_child);
    maintenance::start(&gateway);

    let end = loop {
        tokio::select! {
            _ = terminate.recv() => break End::Terminated,
            // A graceful stop, as for nginx.
            _ = quit.recv() => break End::Terminated,
            _ = interrupt.recv() => break End::Interrupted,
            () = child.exited() => break End::AppExited,
            () = service.succeeded() => break End::Succeeded,
            _ = hangup.recv() => {
                reload(&gateway, &load, &certificates).await;
                // The reload may have put a wrong `upstream` right.
                if *phase.borrow() == Phase::AppStarting {
                    expect_app();
                }
            }
        }
    };

    let drain_delay = gateway.snapshot().config.drain_delay;
    if end != End::Succeeded {
        phase.send_replace(Phase::ShuttingDown);
    }
    let drains = end == End::Terminated && !drain_delay.is_zero();
    // From here on, kept connections end only at moments when no request can be lost.
    let moving_clients = (drains || end == End::Succeeded).then(|| gateway.shedding.demand());
    if drains {
        tracing::info!("/readyz now fails; serving on until drain_delay is over");
        tokio::select! {
            () = sleep(drain_delay) => {}
            _ = interrupt.recv() => {}
            () = child.exited() => {}
            () = service.succeeded() => make_way(&mut service, &gateway).await,
        }
    } else if end == End::Succeeded {
        make_way(&mut service, &gateway).await;
    }

    tracing::info!(running = gateway.requests.count(), "shutting down");
    stop.send_replace(true);
    service.close_public().await;
    let grace = gateway.snapshot().config.shutdown_timeout;
    let linger = moving_clients.as_ref().map_or(LINGER, |_| MOVING_TIME);
    let is_done = tokio::select! {
        () = work_ended(&gateway, linger) => true,
        never = async {
            child.exited().await;
            gateway.snapshot().stop_waiting();
            std::future::pending::<Infallible>().await
        } => match never {},
        () = sleep(grace) => {
            tracing::warn!(cut_off = gateway.requests.count(), "shutdown_timeout is over");
            false
        }
        _ = interrupt.recv() => false,
    };
    // The app holds a folder until just after its response. A child has ended by the last sweep.
    if is_done && !has_child {
        tokio::select! {
            _ = timeout(CLEAN_UP_TIME, REMOVALS.ended()) => {}
            _ = interrupt.recv() => {}
        }
    }
    let signal = match end {
        End::Interrupted => Signal::INT,
        _ => Signal::TERM,
    };
    Ok((child, signal, grace))
}

#[derive(PartialEq)]
enum End {
    Terminated,
    Interrupted,
    AppExited,
    Succeeded,
}

async fn await_app(listens: impl Future<Output = ()>, phase: watch::Sender<Phase>) {
    let mut listens = std::pin::pin!(listens);
    if timeout(SLOW_START, &mut listens).await.is_err() && *phase.borrow() == Phase::AppStarting {
        tracing::warn!(
            "the app is not listening yet; check that its port is the one in `upstream`"
        );
        listens.await;
    }
    phase.send_modify(|phase| {
        if *phase == Phase::AppStarting {
            *phase = Phase::Ready;
        }
    });
}

async fn make_way(service: &mut Service, gateway: &Gateway) {
    tracing::info!("a new gateway has taken over the listeners");
    service.leave_to_successor().await;
    let _ = timeout(MOVING_TIME, gateway.connections.ended()).await;
}

async fn work_ended(gateway: &Gateway, linger: Duration) {
    loop {
        gateway.requests.ended().await;
        let _ = timeout(linger, gateway.connections.ended()).await;
        if gateway.requests.count() == 0 {
            return;
        }
    }
}

/// An upload takes up to four descriptors, and the usual soft limit is 1,024.
fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
