//! Warns of entries in `allow_types` that no file can match.

use crate::config::{Config, Origin, Warning};

impl Config {
    /// The caller brings `can_be_detected`, since the signatures are in a layer above this one.
    pub(crate) fn lint_types(&mut self, can_be_detected: fn(&str) -> bool) {
        for route in &self.routes {
            let location = route.origins.iter().find_map(|origin| match origin {
                ("allow_types", Origin::Route(place) | Origin::Defaults(place)) => Some(place),
                _ => None,
            });
            let listed = route.policy.allow_types.iter().flatten();
            for kind in listed.filter(|kind| !can_be_detected(kind)) {
                let warning = Warning {
                    location: location.cloned(),
                    text: self.secrets.hide(&format!(
                        "no file is ever detected as \"{kind}\"; check its spelling, or list \
                         \"application/octet-stream\" (for text, \"text/plain\") and set \
                         `allow_extensions`"
                    )),
                };
                // Many routes may inherit one list.
                if !self.warnings.contains(&warning) {
                    self.warnings.push(warning);
                }
            }
        }
        self.warnings
            .sort_by_key(|warning| warning.location.as_ref().map(|location| location.line));
    }
}
