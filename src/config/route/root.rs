//! `root_path`: the prefix that the app, or its server, takes off a path before it routes.

use std::str::FromStr;

use super::path::{fold, normalize};

/// A normalized path other than `/`, or empty for none.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct RootPath(String);

impl RootPath {
    pub(crate) fn get(&self) -> Option<&str> {
        Some(self.0.as_str()).filter(|root| !root.is_empty())
    }

    /// A normalized path without the prefix, if it has it.
    pub(crate) fn strip<'a>(&self, path: &'a str) -> &'a str {
        match path.strip_prefix(&self.0) {
            Some("") => "/",
            Some(rest) if rest.starts_with('/') => rest,
            _ => path,
        }
    }

    /// A normalized path with the prefix put before it.
    pub(crate) fn join(&self, path: &str) -> String {
        match (self.get(), path) {
            (Some(root), "/") => root.to_owned(),
            _ => format!("{}{path}", self.0),
        }
    }

    /// What is left where the prefix is cut out as mere text. With `/api`, gunicorn and Quart read
    /// `/apiup` as `/up`, and Litestar does the same with `/x/api/up`.
    pub(super) fn cut(&self, sent: &str) -> Option<String> {
        Some(fold(sent.split_once(self.get()?)?.1).into_owned())
    }
}

impl FromStr for RootPath {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        if text.is_empty() {
            return Ok(Self::default());
        }
        let path = normalize(text).map_err(drop)?;
        let is_odd = |c: char| c.is_control() || "?%{}*".contains(c);
        if text.contains(is_odd) || path.split('/').nth(1) == Some(".spoolgate") {
            return Err(());
        }
        Ok(Self(path.trim_end_matches('/').to_owned()))
    }
}
