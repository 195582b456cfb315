//! Where a setting's value came from, for `explain`.

use std::fmt;

use super::source::Location;

/// One effective setting, for people to read.
#[derive(Debug, Clone)]
pub(crate) struct Setting {
    pub(crate) key: &'static str,
    pub(crate) value: String,
    pub(crate) origin: Origin,
}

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
