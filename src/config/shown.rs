//! A route's settings as they may be shown: with their variables, and without secrets.

use super::origin::Setting;
use super::{Config, Mode, Origin, Route};

/// These take any text, and a token in a path is a common way to guard an endpoint. Other values
/// have been parsed as a size, an address or the like, which leaves no room for one.
const FREE_TEXT: [&str; 2] = ["authorize", "health_check"];

pub(crate) struct Shown {
    pub(crate) key: &'static str,
    pub(crate) value: String,
    pub(crate) from: String,
}

impl Config {
    pub(crate) fn shown_settings(&self, route: &Route) -> Vec<Shown> {
        let mut settings = route.settings();
        if route.policy.mode == Mode::Spool {
            settings.push(Setting {
                key: "file_mode",
                value: self.spool.file_mode.to_string(),
                origin: self.spool.file_mode_origin.clone(),
            });
        }
        settings.into_iter().map(|it| self.show(it)).collect()
    }

    fn show(&self, setting: Setting) -> Shown {
        let (key, mut value) = (setting.key, setting.value);
        let mut from = vec![setting.origin.to_string()];
        let span = match setting.origin {
            Origin::Route(location)
            | Origin::Defaults(location)
            | Origin::TopLevel(location)
            | Origin::Spool(location)
            | Origin::Resumable(location) => location.span,
            Origin::Flag(_) | Origin::BuiltIn => 0..0,
        };
        for template in self.variables.within(&span) {
            if FREE_TEXT.contains(&key) && !template.taken.is_empty() && value != "off" {
                value.clone_from(&template.written);
            }
            let defaulted = template.defaulted.iter();
            from.extend(defaulted.map(|name| format!("default of ${{{name}}}")));
            from.extend(template.taken.iter().map(|name| format!("${{{name}}}")));
        }
        Shown {
            key,
            value: self.secrets.hide(&value),
            from: from.join(", "),
        }
    }
}
