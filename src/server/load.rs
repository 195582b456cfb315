//! Puts a config into effect, at the start and on a reload.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::tls::Certificates;
use super::{Error, Loader, cannot};
use crate::base::id::Id;
use crate::base::keys::Keys;
use crate::config::{self, Config, Mode};
use crate::gateway::Gateway;
use crate::gateway::snapshot::Snapshot;
use crate::store::Spool;
use crate::store::disk::secret;
use crate::store::object::{Bucket, providers};
use crate::store::resumable::object::IGNORES_CONDITIONS;
use crate::store::resumable::stores::UploadStores;
use crate::telemetry::metrics::METRICS;

const STORE_PATIENCE: Duration = Duration::from_secs(5);

/// All that a config needs from the file system. Blocks.
pub(super) fn prepare(
    config: &Config,
    spool: &Spool,
    certificates: &Certificates,
) -> Result<Keys, Error> {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
    let mut policies = config.routes.iter().map(|route| &route.policy);
    let stores = policies.any(|it| it.mode != Mode::Stream || it.buffer_response);
    let keys = if stores || config.files.iter().any(|files| !files.is_public) {
        let keys = spool
            .prepare(config.spool.file_mode)
            .and_then(|()| secret::load(spool.dir()));
        keys.map_err(cannot(format!("use the spool {}", spool.dir().display())))?
    } else {
        // Nothing will be signed, so leave no spool folder behind.
        Keys::new([Id::random().as_str()])
    };
    let open = |table: &config::Bucket| {
        let open = |clients| Bucket::new(clients, table, spool.dir().to_owned(), config.threads);
        let bucket = providers::clients(table).and_then(open);
        bucket.map_err(cannot(format!("set up [spool.{}]", table.store())))
    };
    let bucket = config.spool.bucket.as_ref().map(open).transpose()?;
    // Nothing can fail after the certificates, so a reload takes all of a config or none.
    if let Some(tls) = &config.tls {
        certificates.load(tls)?;
    }
    if let Some(bucket) = bucket {
        spool.bucket.store(Some(Arc::new(bucket)));
    }
    Ok(keys)
}

/// Refuses a store that is unfit for `resume_in = "store"`. One that is down does not keep the
/// gateway from starting: it is asked again before the first upload.
pub(super) async fn check_store(uploads: &UploadStores) -> Result<(), Error> {
    let Some(uploads) = uploads.bucket.load_full() else {
        return Ok(());
    };
    match timeout(STORE_PATIENCE, uploads.honours_conditions()).await {
        Ok(Ok(true)) => {}
        Ok(Ok(false)) => return Err(cannot("use resume_in = \"store\"")(IGNORES_CONDITIONS)),
        _ => tracing::warn!("cannot try the object store's conditional writes yet"),
    }
    Ok(())
}

pub(super) async fn reload(
    gateway: &Arc<Gateway>,
    load: &Arc<Loader>,
    certificates: &Certificates,
) {
    let running = gateway.snapshot();
    let read = {
        let (gateway, load, certificates) = (gateway.clone(), load.clone(), certificates.clone());
        move || {
            let mut config = load()?;
            for key in keep_fixed_settings(&mut config, &gateway.snapshot().config) {
                tracing::warn!("{key} changed, which takes effect only after a restart");
            }
            let keys = prepare(&config, &gateway.spool, &certificates)?;
            Ok((config, keys))
        }
    };
    // Not on a disk thread, since reading the secret waits for a `doctor` that has made it.
    let (tell, told) = tokio::sync::oneshot::channel();
    let _ = std::thread::Builder::new().spawn(move || drop(tell.send(read())));
    let outcome = told.await.map_err(cannot("reload"));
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
        (
            "max_connections",
            keep(&mut new.max_connections, &running.max_connections),
        ),
        ("threads", keep(&mut new.threads, &running.threads)),
        (
            "[log] format",
            keep(&mut new.log.format, &running.log.format),
        ),
        ("[tracing]", keep(&mut new.tracing, &running.tracing)),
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
