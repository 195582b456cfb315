//! A route, and what happens to the requests that it takes.

use std::fmt;
use std::time::Duration;

use http::Method;

use super::source::Location;
use super::units::show_duration;
use super::{Address, ByteSize, Limit, Rate};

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
    pub(super) origins: Vec<(&'static str, Origin)>,
}

/// A route's effective settings. `docs/reference/configuration.md` describes each.
#[derive(Debug, Clone)]
pub(crate) struct Policy {
    pub(crate) upstream: Vec<Address>,
    pub(crate) health_check: Option<String>,
    /// None for the default. Use [`Policy::wait_for_app`].
    pub(crate) wait_for_app: Option<Duration>,
    pub(crate) max_body: Limit,
    pub(crate) require_length: bool,
    pub(crate) body: BodyKind,
    pub(crate) mode: Mode,
    pub(crate) handoff: Handoff,
    pub(crate) spool_threshold: ByteSize,
    pub(crate) store: Store,
    pub(crate) checksum: bool,
    pub(crate) max_file: Limit,
    pub(crate) max_files: u64,
    pub(crate) max_field: Limit,
    pub(crate) max_fields: u64,
    /// The mode is spool, or a key about the files or fields of a form is set.
    pub(crate) parses_forms: bool,
    /// `max_field` or `max_fields` is set, and not just built in.
    pub(crate) limits_fields: bool,
    /// `max_files` is set to a number, and not just built in.
    pub(crate) limits_files: bool,
    /// Lower case: `image/*` or an exact type.
    pub(crate) allow_types: Option<Vec<String>>,
    /// Lower case, with the leading dot.
    pub(crate) allow_extensions: Option<Vec<String>>,
    pub(crate) max_pixels: Option<u64>,
    pub(crate) max_decoded: Option<Limit>,
    /// Never set in stream mode.
    pub(crate) scan: Option<Address>,
    pub(crate) body_timeout: Duration,
    /// Bytes a second; 0 is off.
    pub(crate) min_rate: ByteSize,
    pub(crate) response_timeout: Duration,
    pub(crate) buffer_response: bool,
    pub(crate) rate: Option<Rate>,
    pub(crate) max_uploads: Option<u32>,
    pub(crate) max_uploads_per_client: Option<u32>,
    pub(crate) authorize: Option<String>,
    pub(crate) enforce: bool,
    pub(crate) resumable: bool,
    pub(crate) resume_in: ResumeIn,
    pub(crate) resume_for: Duration,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            upstream: Vec::new(),
            health_check: None,
            wait_for_app: None,
            max_body: Limit::bytes(1 << 20),
            require_length: false,
            body: BodyKind::Any,
            mode: Mode::Stream,
            handoff: Handoff::Auto,
            spool_threshold: ByteSize(256 << 10),
            store: Store::Disk,
            checksum: false,
            max_file: Limit::UNLIMITED,
            max_files: 1000,
            max_field: Limit::bytes(1 << 20),
            max_fields: 1000,
            parses_forms: false,
            limits_fields: false,
            limits_files: false,
            allow_types: None,
            allow_extensions: None,
            max_pixels: None,
            max_decoded: None,
            scan: None,
            body_timeout: Duration::from_secs(60),
            min_rate: ByteSize(500),
            response_timeout: Duration::from_secs(60),
            buffer_response: false,
            rate: None,
            max_uploads: None,
            max_uploads_per_client: None,
            authorize: None,
            enforce: true,
            resumable: false,
            resume_in: ResumeIn::Disk,
            resume_for: Duration::from_secs(24 * 60 * 60),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BodyKind {
    Any,
    Form,
    Raw,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Stream,
    Buffer,
    Spool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Handoff {
    Auto,
    Manifest,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Store {
    Disk,
    S3,
    Azure,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ResumeIn {
    Disk,
    Store,
}

/// One effective setting, for people to read.
#[derive(Debug, Clone)]
pub(crate) struct Setting {
    pub(crate) key: &'static str,
    pub(crate) value: String,
    pub(crate) origin: Origin,
}

/// Where a setting's value came from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Origin {
    Route(Location),
    Defaults(Location),
    TopLevel(Location),
    Spool(Location),
    /// Spool mode, because of the `resumable` at this place.
    Resumable(Location),
    Flag(&'static str),
    BuiltIn,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Route(location) => format!("route, {location}"),
            Self::Defaults(location) => format!("[defaults], {location}"),
            Self::TopLevel(location) => format!("top level, {location}"),
            Self::Spool(location) => format!("[spool], {location}"),
            Self::Resumable(location) => format!("implied by resumable, {location}"),
            Self::Flag(flag) => format!("flag {flag}"),
            Self::BuiltIn => "built-in".to_owned(),
        })
    }
}

impl Route {
    /// Each effective setting and where it came from.
    pub(crate) fn settings(&self) -> Vec<Setting> {
        let setting = |(key, value)| {
            let origin = self.origins.iter().find(|(name, _)| *name == key);
            let origin = origin.map_or(Origin::BuiltIn, |(_, origin)| origin.clone());
            Setting { key, value, origin }
        };
        self.policy.values().into_iter().map(setting).collect()
    }
}

impl Policy {
    /// By default only a body that has arrived waits, since its client has the most to lose.
    pub(crate) fn wait_for_app(&self, has_whole_body: bool) -> Duration {
        let default = Duration::from_secs(if has_whole_body { 30 } else { 0 });
        self.wait_for_app.unwrap_or(default)
    }

    /// Whether a rule looks at a file's name or into it.
    pub(crate) fn judges_content(&self) -> bool {
        self.allow_types.is_some() || self.allow_extensions.is_some() || self.max_pixels.is_some()
    }

    pub(crate) fn has_file_rule(&self) -> bool {
        self.judges_content() || self.scan.is_some() || self.bounds_files()
    }

    /// Whether a rule bounds the size or the number of files.
    pub(crate) fn bounds_files(&self) -> bool {
        self.max_file != Limit::UNLIMITED || self.limits_files
    }

    fn values(&self) -> Vec<(&'static str, String)> {
        fn or_off(value: Option<impl ToString>) -> String {
            value.map_or_else(|| "off".to_owned(), |value| value.to_string())
        }
        let list = |list: &Option<Vec<String>>| match list.as_deref() {
            None => "any".to_owned(),
            Some([]) => "none".to_owned(),
            Some(items) => items.join(", "),
        };
        let count = |count| match count {
            u64::MAX => "unlimited".to_owned(),
            count => count.to_string(),
        };
        let upstream: Vec<_> = self.upstream.iter().map(Address::to_string).collect();
        let min_rate = (self.min_rate.0 > 0).then(|| format!("{}/s", self.min_rate));
        let per_client = or_off(self.max_uploads_per_client);
        let wait = Some(self.wait_for_app(self.mode != Mode::Stream)).filter(|it| !it.is_zero());
        vec![
            ("upstream", upstream.join(", ")),
            ("health_check", or_off(self.health_check.as_ref())),
            ("wait_for_app", or_off(wait.map(show_duration))),
            ("max_body", self.max_body.to_string()),
            ("require_length", self.require_length.to_string()),
            ("body", self.body.to_string()),
            ("mode", self.mode.to_string()),
            ("handoff", self.handoff.to_string()),
            ("spool_threshold", self.spool_threshold.to_string()),
            ("store", self.store.to_string()),
            ("checksum", or_off(self.checksum.then_some("sha256"))),
            ("max_file", self.max_file.to_string()),
            ("max_files", count(self.max_files)),
            ("max_field", self.max_field.to_string()),
            ("max_fields", count(self.max_fields)),
            ("allow_types", list(&self.allow_types)),
            ("allow_extensions", list(&self.allow_extensions)),
            ("max_pixels", or_off(self.max_pixels)),
            ("max_decoded", or_off(self.max_decoded)),
            ("scan", or_off(self.scan.as_ref())),
            ("body_timeout", show_duration(self.body_timeout)),
            ("min_rate", or_off(min_rate)),
            ("response_timeout", show_duration(self.response_timeout)),
            ("buffer_response", self.buffer_response.to_string()),
            ("rate", or_off(self.rate)),
            ("max_uploads", or_off(self.max_uploads)),
            ("max_uploads_per_client", per_client),
            ("authorize", or_off(self.authorize.as_ref())),
            ("enforce", self.enforce.to_string()),
            ("resumable", self.resumable.to_string()),
            ("resume_in", self.resume_in.to_string()),
            ("resume_for", show_duration(self.resume_for)),
        ]
    }
}
