//! Puts the environment's values into the parsed file, and remembers where they went.
//!
//! This happens after the TOML is parsed, so a value cannot add a key or end a string.

use std::collections::BTreeMap;

use toml::Spanned;
use toml::de::DeValue;

use super::diagnostics::Diagnostics;
use super::expand::{Lookup, expand};
use super::source::Span;

/// The strings that name a variable, by where they start in the file.
#[derive(Debug, Clone, Default)]
pub(super) struct Variables(BTreeMap<usize, Template>);

/// One string that names a variable. It holds no value of one.
#[derive(Debug, Clone)]
pub(super) struct Template {
    pub(super) written: String,
    /// The variables that gave a part of the value.
    pub(super) taken: Vec<String>,
    /// The variables whose default stood in.
    pub(super) defaulted: Vec<String>,
}

impl Variables {
    /// Expands every string in `node`, and notes each that cannot be.
    pub(super) fn fill_in(
        &mut self,
        node: &mut Spanned<DeValue<'_>>,
        lookup: Lookup<'_>,
        diagnostics: &mut Diagnostics<'_>,
    ) {
        let span = node.span();
        match node.get_mut() {
            DeValue::Table(table) => {
                // In a route's pattern, "/${amount}" is a dollar sign and a parameter.
                for (_, value) in table.iter_mut().filter(|(key, _)| key.get_ref() != "path") {
                    self.fill_in(value, lookup, diagnostics);
                }
            }
            DeValue::Array(items) => {
                for item in items.iter_mut() {
                    self.fill_in(item, lookup, diagnostics);
                }
            }
            DeValue::String(text) if text.contains("${") => {
                let expansion = expand(text, lookup);
                if !expansion.problems.is_empty() {
                    return diagnostics.give_up_on(span, expansion.problems);
                }
                for (name, value) in &expansion.taken {
                    diagnostics.secrets.note(name, value);
                }
                let template = Template {
                    written: std::mem::replace(text, expansion.text.into()).into_owned(),
                    taken: expansion.taken.into_iter().map(|(name, _)| name).collect(),
                    defaulted: expansion.defaulted,
                };
                if !template.taken.is_empty() || !template.defaulted.is_empty() {
                    self.0.insert(span.start, template);
                }
            }
            _ => {}
        }
    }

    /// The string that starts at `span`, if it names a variable.
    pub(super) fn at(&self, span: &Span) -> Option<&Template> {
        self.0.get(&span.start)
    }

    /// How a message names a refused `value`. One from the environment could be anything, so the
    /// file's own text stands for it.
    pub(super) fn quote(&self, value: &str, span: Option<Span>) -> String {
        match span.and_then(|span| self.at(&span)) {
            Some(it) if !it.taken.is_empty() => format!("the value of {:?}", it.written),
            _ => format!("{value:?}"),
        }
    }

    /// The strings that name a variable, in a value that may be a list.
    pub(super) fn within(&self, span: &Span) -> impl Iterator<Item = &Template> {
        self.0.range(span.clone()).map(|(_, template)| template)
    }
}
