//! From the file's tables and the flags to a [`Config`]: everything but the routes.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::diagnostics::{Diagnostics, Invalid};
use super::file::{File, SpoolTable};
use super::read::Key;
use super::setting::{Listeners, Placed, require};
use super::source::Source;
use super::values::FsPath;
use super::{
    ByteSize, Config, Files, Limit, Log, LogFormat, Origin, Overrides, Secrets, Spool, Tls,
    TrustedProxies, Variables, bucket, lint, routes,
};

const THIRTY_SECONDS: Duration = Duration::from_secs(30);

/// The result is meaningful only if `diagnostics` has no error afterwards.
pub(super) fn config(
    file: &File,
    flags: &Overrides,
    source: &Source,
    variables: Variables,
    diagnostics: &mut Diagnostics<'_>,
) -> Config {
    let dir = &source.dir;
    let listeners = Listeners::new(file, flags, dir);
    listeners.check(file, diagnostics);
    let (routes, router) = routes::build(file, flags, source, &listeners, diagnostics);
    let addresses = |list: &[Placed]| list.iter().map(|(address, _)| address.clone()).collect();
    let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
    let log = file.log.get();

    let config = Config {
        listen: addresses(&listeners.plain),
        admin: listeners.admin.map(|(address, _)| address),
        threads: file.threads.get().map_or_else(cores, |threads| threads.0),
        trusted_proxies: TrustedProxies(file.trusted_proxies.items().map(|(p, _)| *p).collect()),
        cors_origins: (file.cors_origins.items().map(|(o, _)| o.0.clone())).collect(),
        openapi: (file.openapi.get()).and_then(|path| Some(path.0.as_ref()?.0.clone())),
        max_connections: max_connections(file, diagnostics),
        drain_delay: file.drain_delay.get().map_or(Duration::ZERO, |t| t.0),
        shutdown_timeout: file.shutdown_timeout.get().map_or(THIRTY_SECONDS, |t| t.0),
        head_timeout: file.head_timeout.get().map_or(THIRTY_SECONDS, |t| t.0),
        tls: file.tls.spanned().and_then(|(tls, span)| {
            require(tls, &span, &["listen", "cert", "key"], diagnostics);
            Some(Tls {
                listen: addresses(&listeners.tls),
                cert: absolute(&tls.cert, dir)?,
                key: absolute(&tls.key, dir)?,
            })
        }),
        log: Log {
            format: (log.and_then(|log| log.format.get().copied())).unwrap_or(LogFormat::Text),
            access: (log.and_then(|log| log.access.get().copied())).unwrap_or(true),
        },
        spool: spool(file.spool.get(), source, &variables, diagnostics),
        valkey: (file.fleet.get()).and_then(|fleet| fleet.valkey.get()?.0.clone()),
        files: files(file, dir, &variables, diagnostics),
        routes,
        router,
        warnings: Vec::new(),
        secrets: Secrets::default(),
        variables,
    };
    lint::top_level(file, flags, &config, diagnostics);
    config
}

fn max_connections(file: &File, diagnostics: &mut Diagnostics<'_>) -> Option<usize> {
    let (count, span) = file.max_connections.spanned()?;
    if count.0 == 0 {
        let hint = "give a larger number, or remove the key for as many as open files allow";
        diagnostics.error(span, Invalid::new("with 0, no client could connect", hint));
    }
    Some(usize::try_from(count.0).unwrap_or(usize::MAX))
}

fn absolute(key: &Key<FsPath>, dir: &Path) -> Option<PathBuf> {
    Some(dir.join(&key.get()?.0).components().collect())
}

fn spool(
    table: Option<&SpoolTable>,
    source: &Source,
    variables: &Variables,
    diagnostics: &mut Diagnostics<'_>,
) -> Spool {
    let dir = &source.dir;
    let absent = SpoolTable::default();
    let table = table.unwrap_or(&absent);
    Spool {
        dir: absolute(&table.dir, dir).unwrap_or_else(|| dir.join("spool")),
        max_size: table.max_size.get().copied().unwrap_or(Limit::UNLIMITED),
        min_free: table.min_free.get().copied().unwrap_or(ByteSize(256 << 20)),
        file_mode: table.file_mode.get().copied().unwrap_or_default(),
        file_mode_origin: (table.file_mode.span())
            .map_or(Origin::BuiltIn, |span| Origin::Spool(source.locate(&span))),
        bucket: bucket::build(table, variables, diagnostics),
    }
}

fn files(
    file: &File,
    dir: &Path,
    variables: &Variables,
    diagnostics: &mut Diagnostics<'_>,
) -> Vec<Files> {
    let mut all: Vec<Files> = Vec::new();
    for (table, span) in file.files.items() {
        require(table, &span, &["prefix", "dir"], diagnostics);
        let (Some(prefix), Some(dir)) = (table.prefix.get(), absolute(&table.dir, dir)) else {
            continue;
        };
        let folded = crate::route::normalize(&prefix.0).ok();
        match folded.filter(|path| path != "/" && !prefix.0.contains(['?', '%'])) {
            Some(path) => {
                let prefix = format!("{path}/");
                if all.iter().any(|files| files.prefix == prefix) {
                    let message = format!("two [[files]] tables have the prefix {prefix:?}");
                    let invalid = Invalid::new(message, "give each folder its own prefix");
                    diagnostics.error(table.prefix.span(), invalid);
                }
                all.push(Files { prefix, dir });
            }
            None => {
                let message = format!(
                    "{} cannot be a prefix",
                    variables.quote(&prefix.0, table.prefix.span())
                );
                let hint = "write one or more plain path segments, like \"/media/\"";
                diagnostics.error(table.prefix.span(), Invalid::new(message, hint));
            }
        }
    }
    all
}
