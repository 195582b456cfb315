//! `${NAME}` and `${NAME:-default}` in one string. No I/O: the caller looks names up.

use std::env::VarError;

use super::diagnostics::Invalid;

const ESCAPE: &str = "for a plain \"${\", write \"$${\"";
/// Of defaults within defaults. It bounds the recursion.
const DEEPEST: usize = 8;

pub(super) type Lookup<'a> = &'a dyn Fn(&str) -> Result<String, VarError>;

#[derive(Debug, Default)]
pub(super) struct Expansion {
    pub(super) text: String,
    /// The variables that gave a part of the text, with their values.
    pub(super) taken: Vec<(String, String)>,
    /// The variables whose default stood in.
    pub(super) defaulted: Vec<String>,
    /// The text is meaningless unless this is empty.
    pub(super) problems: Vec<Invalid>,
}

/// A variable's value is taken as it is, and is not searched for more variables.
pub(super) fn expand(written: &str, lookup: Lookup<'_>) -> Expansion {
    let mut expansion = Expansion::default();
    if let Err(malformed) = expansion.append(written, lookup, 0) {
        expansion.problems.push(malformed);
    }
    expansion
}

impl Expansion {
    fn append(&mut self, mut rest: &str, lookup: Lookup<'_>, depth: usize) -> Result<(), Invalid> {
        if depth > DEEPEST {
            let message = format!("defaults are nested more than {DEEPEST} deep");
            return Err(Invalid::new(message, "use fewer variables"));
        }
        while let Some((before, after)) = rest.split_once("${") {
            if let Some(before) = before.strip_suffix('$') {
                self.text.extend([before, "${"]);
                rest = after;
                continue;
            }
            self.text += before;
            let (name, default, after) = reference(after)?;
            rest = after;
            // A value that was read from a file often ends in a line break.
            match (lookup(name).as_deref().map(str::trim), default) {
                (Ok("") | Err(VarError::NotPresent), Some(default)) => {
                    self.defaulted.push(name.to_owned());
                    self.append(default, lookup, depth + 1)?;
                }
                (Ok(value), _) => {
                    self.text += value;
                    self.taken.push((name.to_owned(), value.to_owned()));
                }
                (Err(error), _) => self.problems.push(unusable(name, error)),
            }
        }
        self.text += rest;
        Ok(())
    }
}

/// Splits what follows a `${` into the name, the default and the text after the `}`.
fn reference(text: &str) -> Result<(&str, Option<&str>, &str), Invalid> {
    let malformed = |message: &str| {
        let hint = format!("write ${{NAME}} or ${{NAME:-default}}; {ESCAPE}");
        Invalid::new(message, hint)
    };
    let mut open = 1;
    let is_last_brace = |c| {
        open += i64::from(c == '{') - i64::from(c == '}');
        open == 0
    };
    let Some((inside, after)) = text.split_once(is_last_brace) else {
        return Err(malformed("a \"${\" has no \"}\""));
    };
    let (name, default) = match inside.split_once(":-") {
        Some((name, default)) => (name, Some(default)),
        None => (inside, None),
    };
    let is_name = name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_name {
        return Err(malformed(
            "a variable's name has only letters, digits and underscores, and no digit first",
        ));
    }
    Ok((name, default, after))
}

fn unusable(name: &str, error: &VarError) -> Invalid {
    match error {
        VarError::NotPresent => Invalid::new(
            format!("the environment variable {name} is not set"),
            format!("set it, or give a default: ${{{name}:-value}}; {ESCAPE}"),
        ),
        VarError::NotUnicode(_) => Invalid::new(
            format!("the environment variable {name} is not UTF-8 text"),
            "set it again, in the encoding UTF-8",
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(written: &str) -> Expansion {
        expand(written, &|name| match name {
            "HOST" => Ok("app\r\n".to_owned()),
            "EMPTY" => Ok(String::new()),
            "TRICKY" => Ok("${HOST} $${".to_owned()),
            "BYTES" => Err(VarError::NotUnicode("".into())),
            _ => Err(VarError::NotPresent),
        })
    }

    #[test]
    fn variables_defaults_and_escapes_give_their_text() {
        for (written, text) in [
            ("${HOST}:${PORT:-80}", "app:80"),
            ("${HOST:-${UNSET}}", "app"),
            ("${UNSET:-${OTHER:-${HOST}}}é", "appé"),
            ("${UNSET:-a:-{b}}c", "a:-{b}c"),
            ("<${EMPTY}>", "<>"),
            ("${EMPTY:-x}${UNSET:-}", "x"),
            ("${TRICKY}", "${HOST} $${"),
            ("$${HOST} $${", "${HOST} ${"),
            ("$HOST $$ {a} $", "$HOST $$ {a} $"),
        ] {
            let expansion = expanded(written);
            assert_eq!(expansion.problems, [], "{written}");
            assert_eq!(expansion.text, text);
        }
    }

    #[test]
    fn each_mistake_is_named() {
        let deep = format!("{}{}", "${A:-".repeat(5000), "}".repeat(5000));
        for (written, words) in [
            ("${UNSET}", "UNSET is not set"),
            ("${BYTES:-x}", "BYTES is not UTF-8"),
            ("${HOST", "has no"),
            ("${}", "only letters"),
            ("${1}", "only letters"),
            ("${ HOST }", "only letters"),
            ("${HOST-x}", "only letters"),
            ("${HOST:?x}", "only letters"),
            (&deep, "nested"),
        ] {
            let problems = expanded(written).problems;
            let fits = matches!(&problems[..], [one] if one.to_string().contains(words));
            assert!(fits, "{words}: {problems:?}");
        }
        assert_eq!(expanded("${A}:${B}").problems.len(), 2);
    }
}
