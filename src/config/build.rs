//! From the file's tables and the flags to a [`Config`]: everything but the routes.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::diagnostics::{Diagnostics, Invalid};
use super::file::{File, SpoolTable};
use super::read::{Key, List};
use super::setting::{Listeners, Placed, require};
use super::source::Source;
use super::values::FsPath;
use super::{
    Address, ByteSize, Config, Files, KeyPair, Limit, Log, LogFormat, Origin, Overrides, Secrets,
    Spool, Tls, TrustedProxies, Variables, bucket, lint, route, routes, scanner, tracing,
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
        proxy_protocol: proxy_protocol(file, diagnostics),
        cors_origins: (file.cors_origins.items().map(|(o, _)| o.0.clone())).collect(),
        openapi: (file.openapi.get()).and_then(|path| Some(path.0.as_ref()?.0.clone())),
        max_connections: max_connections(file, diagnostics),
        drain_delay: file.drain_delay.get().map_or(Duration::ZERO, |t| t.0),
        shutdown_timeout: file.shutdown_timeout.get().map_or(THIRTY_SECONDS, |t| t.0),
        head_timeout: file.head_timeout.get().map_or(THIRTY_SECONDS, |t| t.0),
        tls: tls(file, addresses(&listeners.tls), dir, diagnostics),
        log: Log {
            format: (log.and_then(|log| log.format.get().copied())).unwrap_or(LogFormat::Text),
            access: (log.and_then(|log| log.access.get().copied())).unwrap_or(true),
        },
        tracing: tracing::build(file.tracing.get(), diagnostics),
        spool: spool(file.spool.get(), source, &variables, diagnostics),
        valkey: (file.fleet.get()).and_then(|fleet| fleet.valkey.get()?.0.clone()),
        scanner: scanner::build(file, &routes, diagnostics),
        files: files(file, dir, &variables, diagnostics),
        routes,
        router,
        warnings: Vec::new(),
        secrets: Secrets::default(),
        variables,
    };
    check_public_folders(file, source, &config, diagnostics);
    lint::top_level(file, flags, &config, diagnostics);
    config
}

fn tls(
    file: &File,
    listen: Vec<Address>,
    dir: &Path,
    diagnostics: &mut Diagnostics<'_>,
) -> Option<Tls> {
    let (table, span) = file.tls.spanned()?;
    require(table, &span, &["listen", "cert", "key"], diagnostics);
    let mut paths = vec![(&table.cert, &table.key)];
    for (other, span) in table.certificate.items() {
        require(other, &span, &["cert", "key"], diagnostics);
        paths.push((&other.cert, &other.key));
    }
    let pair = |(cert, key)| {
        let (cert, key) = absolute(cert, dir).zip(absolute(key, dir))?;
        Some(KeyPair { cert, key })
    };
    Some(Tls {
        listen,
        certificates: paths.into_iter().map(pair).collect::<Option<_>>()?,
        redirect: table.redirect.get() == Some(&true),
    })
}

fn proxy_protocol(file: &File, diagnostics: &mut Diagnostics<'_>) -> bool {
    let is_on = file.proxy_protocol.get() == Some(&true);
    if is_on && file.trusted_proxies.get().is_none_or(List::is_empty) {
        let hint = "add the balancer's addresses, like `trusted_proxies = [\"10.0.0.0/24\"]`";
        let invalid = Invalid::new("proxy_protocol = true needs `trusted_proxies`", hint);
        diagnostics.error(file.proxy_protocol.span(), invalid);
    }
    is_on
}

/// Where a path leads through `..` and links, even if its last steps are yet to be made.
fn real(path: &Path) -> PathBuf {
    let resolve = |start: &Path| {
        let rest = path.strip_prefix(start).ok()?;
        Some(start.canonicalize().ok()?.join(rest))
    };
    let found = path.ancestors().find_map(resolve);
    found.unwrap_or_else(|| path.to_owned())
}

fn check_public_folders(
    file: &File,
    source: &Source,
    config: &Config,
    diagnostics: &mut Diagnostics<'_>,
) {
    let own_name = Path::new(&*source.name).file_name();
    let own_path = own_name.map(|name| source.dir.join(name));
    let keys = config.tls.iter().flat_map(|tls| &tls.certificates);
    let private = config.files.iter().filter(|files| !files.is_public);
    let secrets = [(&config.spool.dir, "the spool")].into_iter();
    let secrets = secrets.chain(keys.map(|pair| (&pair.key, "a TLS key")));
    let secrets =
        secrets.chain(private.map(|it| (&it.dir, "a [[files]] folder that is not public")));
    let secrets = secrets.chain(own_path.iter().map(|path| (path, "this config file")));
    let tables = file.files.items().zip(&config.files);
    for ((table, _), files) in tables.filter(|(_, files)| files.is_public) {
        let is_inside =
            |path: &Path| path.starts_with(&files.dir) || real(path).starts_with(real(&files.dir));
        if let Some((_, name)) = secrets.clone().find(|(path, _)| is_inside(path)) {
            let message = format!("this public folder contains {name}");
            let hint = "keep the public files in a folder of their own";
            diagnostics.error(table.dir.span(), Invalid::new(message, hint));
        }
    }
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
        let span = table.prefix.span();
        let folded = route::normalize(&prefix.0).ok();
        let Some(path) = folded.filter(|path| path != "/" && !prefix.0.contains(['?', '%'])) else {
            let quoted = variables.quote(&prefix.0, span.clone());
            let hint = "write one or more plain path segments, like \"/media/\"";
            let invalid = Invalid::new(format!("{quoted} cannot be a prefix"), hint);
            diagnostics.error(span, invalid);
            continue;
        };
        let prefix = format!("{path}/");
        if all.iter().any(|files| files.prefix == prefix) {
            let message = format!("two [[files]] tables have the prefix {prefix:?}");
            let invalid = Invalid::new(message, "give each folder its own prefix");
            diagnostics.error(span, invalid);
        }
        all.push(Files {
            prefix,
            dir,
            is_public: table.public.get() == Some(&true),
        });
    }
    all
}
