//! Keeps credentials out of what is printed about a config.

use std::fmt;
use std::sync::LazyLock;

use regex::{Captures, NoExpand, Regex, RegexBuilder};

/// A name suggests a secret if one of its words ends in one of these.
const TELLTALES: &str =
    "secret token password passwd pass passphrase pwd key credential sig signature auth dsn";
/// Anything shorter is no secret, and would be found inside other words.
const SHORTEST: usize = 4;

/// The values of the config's variables whose names suggest a secret.
#[derive(Clone, Default)]
pub(crate) struct Secrets(Vec<(String, String)>);

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.0.iter().map(|(name, _)| name);
        f.debug_list().entries(names).finish()
    }
}

impl Secrets {
    pub(super) fn note(&mut self, name: &str, value: &str) {
        if suggests_secret(name) && value.len() >= SHORTEST {
            self.0.push((name.to_owned(), value.to_owned()));
            // One secret may contain another.
            self.0.sort_by_key(|(_, value)| usize::MAX - value.len());
        }
    }

    /// Puts `${NAME}` for each secret, and `***` for the credentials in a URL.
    pub(crate) fn hide(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for (name, value) in &self.0 {
            // Hosts are put in lower case, and paths lose their outer slashes.
            let core = Some(value.trim_matches('/')).filter(|core| core.len() >= SHORTEST);
            let forms = [value, core.unwrap_or(value)].map(regex::escape).join("|");
            let name = format!("${{{name}}}");
            text = match RegexBuilder::new(&forms).case_insensitive(true).build() {
                Ok(forms) => forms.replace_all(&text, NoExpand(&name)).into_owned(),
                Err(_) => text.replace(value, &name),
            };
        }
        mask(&text, |_| 3)
    }
}

/// The file's text for an excerpt. Every byte keeps its place, so spans still fit.
pub(super) fn mask_source(text: &str) -> String {
    mask(text, str::len)
}

fn mask(text: &str, stars: fn(&str) -> usize) -> String {
    // Each has three groups: what comes before the secret, the secret, and what comes after.
    const PATTERN: &str = r#"(?x)
          ( [a-zA-Z][a-zA-Z0-9+.-]*:// ) ( [^\s"]+ ) ( @ )
        | ( [\w.-]+: ) ( [^\s"'/][^\s"']* ) ( @ )
        | ( [?&][\w.-]+= ) ( [^\s"'&]+ ) ()"#;
    static CREDENTIALS: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(PATTERN).ok());
    let Some(credentials) = CREDENTIALS.as_ref() else {
        return text.to_owned();
    };
    let replace = |found: &Captures<'_>| {
        let (whole, [before, secret, after]) = found.extract();
        let is_variable = secret.starts_with("${") && !secret.contains(":-");
        if before.ends_with('=') && (is_variable || !suggests_secret(before)) {
            return whole.to_owned();
        }
        format!("{before}{}{after}", "*".repeat(stars(secret)))
    };
    credentials.replace_all(text, replace).into_owned()
}

fn suggests_secret(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_telltale = |word: &str| TELLTALES.split(' ').any(|end| word.ends_with(end));
    let mut words = name.split(|c: char| !c.is_ascii_alphabetic());
    words.any(|word| is_telltale(word) || word.strip_suffix('s').is_some_and(is_telltale))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_in_urls_are_masked() {
        for (text, shown) in [
            ("at http://me:p@ss/é@host/a", "at http://***@host/a"),
            ("\"https://token@host\"", "\"https://***@host\""),
            ("me:hunter2@host:80", "me:***@host:80"),
            ("/a?x=1&api_key=abc&y=2", "/a?x=1&api_key=***&y=2"),
        ] {
            assert_eq!(Secrets::default().hide(text), shown);
            assert_eq!(mask_source(text).len(), text.len());
        }
        for text in ["unix:/run/app@1.sock", "/a?token=${T}", "http://host:80"] {
            assert_eq!(Secrets::default().hide(text), text);
        }
    }

    #[test]
    fn only_a_variable_that_is_named_like_a_secret_is_hidden() {
        let mut secrets = Secrets::default();
        secrets.note("APP_HOST", "backend");
        secrets.note("SPA_HOST", "front");
        secrets.note("PGPASSWORD", "Hunter");
        secrets.note("api_keys_2", "Hunter+2");
        let shown = secrets.hide("backend front hunter Hunter+2");
        assert_eq!(shown, "backend front ${PGPASSWORD} ${api_keys_2}");
        assert!(!format!("{secrets:?}").contains("Hunter"));
    }
}
