//! What `build` and `routes` share: required keys, addresses and the gateway's listeners.

use std::path::Path;

use super::diagnostics::{Diagnostics, Invalid};
use super::file::File;
use super::read::{Key, List, Table};
use super::source::Span;
use super::{Address, Overrides};

/// An address, and where the file has it, unless a flag or a default gave it.
pub(super) type Placed = (Address, Option<Span>);

/// Notes each of `keys` that the table at `span` lacks.
pub(super) fn require<T: Table>(
    table: &T,
    span: &Span,
    keys: &[&str],
    diagnostics: &mut Diagnostics<'_>,
) {
    for key in keys.iter().filter(|key| table.span_of(key).is_none()) {
        let message = format!("{} has no `{key}`", T::PLACE);
        let hint = format!("add a line `{key} = \"...\"` under this header");
        diagnostics.error(span.clone(), Invalid::new(message, hint));
    }
}

pub(super) fn from_file(key: &Key<List<Address>>, dir: &Path) -> Vec<Placed> {
    key.items()
        .map(|(address, span)| (address.anchored(dir), Some(span)))
        .collect()
}

/// A path in a flag starts at the current folder, wherever the file is.
pub(super) fn from_flag(address: &Address) -> Placed {
    let dir = std::env::current_dir().unwrap_or_default();
    (address.anchored(&dir), None)
}

pub(super) struct Listeners {
    pub(super) plain: Vec<Placed>,
    pub(super) tls: Vec<Placed>,
    pub(super) admin: Option<Placed>,
}

impl Listeners {
    pub(super) fn new(file: &File, flags: &Overrides, dir: &Path) -> Self {
        let plain = if !flags.listen.is_empty() {
            flags.listen.iter().map(from_flag).collect()
        } else if file.listen.is_set() {
            from_file(&file.listen, dir)
        } else {
            vec![(Address::Tcp("127.0.0.1:8080".to_owned()), None)]
        };
        let tls = file.tls.get().map(|tls| from_file(&tls.listen, dir));
        let admin = flags.admin.as_ref().map(from_flag).or_else(|| {
            let (admin, span) = file.admin.spanned()?;
            Some((admin.0.as_ref()?.anchored(dir), Some(span)))
        });
        Self {
            plain,
            tls: tls.unwrap_or_default(),
            admin,
        }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Placed> {
        self.plain.iter().chain(&self.tls).chain(&self.admin)
    }

    pub(super) fn check(&self, file: &File, diagnostics: &mut Diagnostics<'_>) {
        let must_listen = match file.tls.get() {
            Some(tls) => Some(&tls.listen),
            None => self.plain.is_empty().then_some(&file.listen),
        };
        if let Some((list, span)) = must_listen.and_then(Key::spanned)
            && list.is_empty()
        {
            let invalid = Invalid::new("there is nothing to listen on", "give an address");
            diagnostics.error(span, invalid);
        }

        let public = self.plain.len() + self.tls.len();
        for (index, (address, span)) in self.all().enumerate() {
            let mut earlier = self.all().take(index);
            let Some((other, other_span)) = earlier.find(|(a, _)| a.collides_with(address)) else {
                continue;
            };
            let invalid = if index == public {
                Invalid::new(
                    format!("`admin` ({address}) is also a listen address ({other})"),
                    "metrics must not be public, so give `admin` its own port, like \"127.0.0.1:9464\"",
                )
            } else {
                Invalid::new(
                    format!("the listener {address} is already taken by {other}"),
                    "give each listener its own port; `listen = []` turns plain HTTP off",
                )
            };
            diagnostics.error(span.clone().or(other_span.clone()), invalid);
        }
    }
}
