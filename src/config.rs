//! The configuration: a TOML file and flags in, a validated and immutable [`Config`] out.
//!
//! `load` parses the file, `variables` puts in the environment's values, `read` fills the tables
//! of `file` with typed values, and `build` and `routes` resolve those against each other. Each
//! step notes its problems and carries on, so that one run reports them all.

mod address;
mod bucket;
mod build;
mod choice;
mod diagnostics;
mod expand;
mod file;
mod fleet;
mod lint;
mod load;
mod origin;
mod policy;
mod read;
pub(crate) mod route;
mod routes;
mod scanner;
mod secrets;
mod setting;
mod shown;
mod source;
#[cfg(test)]
mod tests;
mod tracing;
mod units;
mod values;
mod variables;

use std::path::{Path, PathBuf};
use std::time::Duration;

use http::Method;

pub(crate) use address::{Address, TrustedProxies};
pub(crate) use bucket::{Bucket, Provider};
pub(crate) use choice::{Choice, Context};
use diagnostics::Diagnostics;
pub(crate) use diagnostics::{ConfigError, Warning};
pub(crate) use fleet::ValkeyUrl;
pub(crate) use origin::Origin;
use origin::Setting;
pub(crate) use policy::Policy;
use secrets::Secrets;
use source::Source;
pub(crate) use tracing::Tracing;
pub(crate) use units::{ByteSize, FileMode, Limit, Rate};
pub(crate) use values::{BodyKind, Handoff, LogFormat, Mode, ResumeIn, Store};
use variables::Variables;

use crate::config::route::Router;

/// Reads and validates a file. Relative paths in it start at its folder.
pub(crate) fn load(path: &Path, overrides: &Overrides) -> Result<Config, ConfigError> {
    resolve(&load::from_path(path)?, overrides)
}

/// The configuration that flags give with no file. Relative paths start at the current folder.
pub(crate) fn from_flags(overrides: &Overrides) -> Result<Config, ConfigError> {
    resolve(&load::empty()?, overrides)
}

/// The JSON Schema of the file, for editors.
pub(crate) fn schema() -> serde_json::Value {
    let settings = schemars::generate::SchemaSettings::draft07();
    let generator = settings.into_generator();
    generator.into_root_schema_for::<file::File>().to_value()
}

fn resolve(source: &Source, overrides: &Overrides) -> Result<Config, ConfigError> {
    let mut diagnostics = Diagnostics::new(source);
    let Some((file, variables)) = load::document(source, &mut diagnostics) else {
        return Err(diagnostics.into_error());
    };
    let config = build::config(&file, overrides, source, variables, &mut diagnostics);
    let secrets = diagnostics.secrets.clone();
    let warnings = diagnostics.finish()?;
    Ok(Config {
        warnings,
        secrets,
        ..config
    })
}

/// Command-line flags. They win over top-level keys and `[defaults]`, but not over a route's own.
#[derive(Debug, Clone, Default)]
pub(crate) struct Overrides {
    pub(crate) listen: Vec<Address>,
    pub(crate) upstream: Vec<Address>,
    pub(crate) admin: Option<Address>,
    pub(crate) max_body: Option<Limit>,
}

/// Everything the gateway needs to run. All paths are absolute.
#[derive(Debug, Clone)]
pub(crate) struct Config {
    /// Empty only when `tls` has a listener.
    pub(crate) listen: Vec<Address>,
    pub(crate) admin: Option<Address>,
    pub(crate) threads: usize,
    pub(crate) trusted_proxies: TrustedProxies,
    pub(crate) proxy_protocol: bool,
    /// Origins as browsers send them (lower case, no default port), or `*`.
    pub(crate) cors_origins: Vec<String>,
    pub(crate) openapi: Option<String>,
    /// None for as many as the limit on open files allows.
    pub(crate) max_connections: Option<usize>,
    pub(crate) drain_delay: Duration,
    pub(crate) shutdown_timeout: Duration,
    pub(crate) head_timeout: Duration,
    pub(crate) tls: Option<Tls>,
    pub(crate) log: Log,
    pub(crate) tracing: Option<Tracing>,
    pub(crate) spool: Spool,
    pub(crate) valkey: Option<ValkeyUrl>,
    pub(crate) scanner: Scanner,
    pub(crate) files: Vec<Files>,
    /// In file order, and last the fallback named `default`.
    pub(crate) routes: Vec<Route>,
    /// Gives indexes into `routes`.
    pub(crate) router: Router,
    pub(crate) warnings: Vec<Warning>,
    /// Text about this config goes through these before it is printed.
    pub(crate) secrets: Secrets,
    variables: Variables,
}

impl Config {
    pub(crate) fn resumes_in_store(&self) -> bool {
        let mut policies = self.routes.iter().map(|route| &route.policy);
        policies.any(|policy| policy.resumable && policy.resume_in == ResumeIn::Store)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Route {
    /// The metric label. Unnamed routes with the same path share one.
    pub(crate) name: String,
    /// The pattern as written; `None` for the fallback.
    pub(crate) path: Option<String>,
    /// Empty for any method.
    pub(crate) methods: Vec<Method>,
    pub(crate) host: Option<String>,
    pub(crate) policy: Policy,
    /// Has no entry for a built-in default.
    origins: Vec<(&'static str, Origin)>,
}

impl Route {
    /// Each effective setting and where it came from.
    pub(crate) fn settings(&self) -> Vec<Setting> {
        let setting = |(key, value)| {
            let origin = self.origins.iter().find(|(name, _)| *name == key);
            let origin = origin.map_or(Origin::BuiltIn, |(_, origin)| origin.clone());
            Setting { key, value, origin }
        };
        let mut policy = self.policy.clone();
        policy.wait_for_app = Some(policy.wait_for_app(policy.mode != Mode::Stream));
        policy.shown().into_iter().map(setting).collect()
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Tls {
    pub(crate) listen: Vec<Address>,
    /// Never empty. The first is also for the clients that ask for no name, or for an unknown one.
    pub(crate) certificates: Vec<KeyPair>,
    pub(crate) redirect: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct KeyPair {
    pub(crate) cert: PathBuf,
    pub(crate) key: PathBuf,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Log {
    pub(crate) format: LogFormat,
    pub(crate) access: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Spool {
    pub(crate) dir: PathBuf,
    pub(crate) max_size: Limit,
    pub(crate) min_free: ByteSize,
    pub(crate) file_mode: FileMode,
    pub(crate) file_mode_origin: Origin,
    pub(crate) bucket: Option<Bucket>,
}

/// How each clamd is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Scanner {
    pub(crate) max_scans: usize,
    pub(crate) timeout: Duration,
}

/// A folder that the app may serve downloads from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Files {
    /// Starts and ends with a slash, and is never just `/`.
    pub(crate) prefix: String,
    pub(crate) dir: PathBuf,
    pub(crate) is_public: bool,
}
