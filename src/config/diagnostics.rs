//! Errors and warnings, and how they are shown.

use std::fmt;
use std::io::IsTerminal;
use std::sync::Arc;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
};

use super::secrets::{Secrets, mask_source};
use super::source::{Location, Source, Span};

/// More than this many errors have one cause, such as the wrong file.
const MOST_SHOWN: usize = 20;

/// What is wrong, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}; {hint}")]
pub(crate) struct Invalid {
    message: String,
    hint: String,
}

impl Invalid {
    pub(super) fn new(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            hint: hint.into(),
        }
    }

    pub(super) fn hint(&self) -> &str {
        &self.hint
    }
}

/// Why a configuration cannot be used. Displays as the full report.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{report}")]
pub(crate) struct ConfigError {
    report: String,
}

impl From<Invalid> for ConfigError {
    fn from(invalid: Invalid) -> Self {
        let diagnostic = MietteDiagnostic::new(invalid.message).with_help(invalid.hint);
        Self {
            report: render(&Report::new(diagnostic)),
        }
    }
}

/// Something legal that is probably a mistake. Displays as one line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Warning {
    pub(super) location: Option<Location>,
    pub(super) text: String,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.location {
            Some(location) => write!(f, "{location}: {}", self.text),
            None => f.write_str(&self.text),
        }
    }
}

/// Collects the problems of one file. One with no span is about a flag or the file as a whole.
pub(super) struct Diagnostics<'a> {
    source: &'a Source,
    errors: Vec<(Option<Span>, Invalid)>,
    warnings: Vec<Warning>,
    /// Strings that could not be expanded, and so have no value to find fault with.
    given_up: Vec<Span>,
    pub(super) secrets: Secrets,
}

impl<'a> Diagnostics<'a> {
    pub(super) fn new(source: &'a Source) -> Self {
        Self {
            source,
            errors: Vec::new(),
            warnings: Vec::new(),
            given_up: Vec::new(),
            secrets: Secrets::default(),
        }
    }

    /// Notes an error once, however many routes inherit its cause.
    pub(super) fn error(&mut self, span: impl Into<Option<Span>>, invalid: Invalid) {
        let error = (span.into(), invalid);
        let is_moot = (error.0.as_ref()).is_some_and(|span| self.given_up.contains(span));
        if !is_moot && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }

    /// Notes these errors, and no later one at the same place.
    pub(super) fn give_up_on(&mut self, span: Span, problems: Vec<Invalid>) {
        for problem in problems {
            self.error(span.clone(), problem);
        }
        self.given_up.push(span);
    }

    pub(super) fn warn(&mut self, span: impl Into<Option<Span>>, text: impl Into<String>) {
        self.warnings.push(Warning {
            location: span.into().map(|span| self.source.locate(&span)),
            text: self.secrets.hide(&text.into()),
        });
    }

    pub(super) fn finish(mut self) -> Result<Vec<Warning>, ConfigError> {
        if !self.errors.is_empty() {
            return Err(self.into_error());
        }
        self.warnings
            .sort_by_key(|warning| warning.location.as_ref().map(|location| location.line));
        Ok(self.warnings)
    }

    pub(super) fn into_error(mut self) -> ConfigError {
        let Source { name, text, .. } = self.source;
        let code = Arc::new(NamedSource::new(name, mask_source(text)));
        let total = self.errors.len();
        self.errors
            .sort_by_key(|(span, _)| span.as_ref().map_or(usize::MAX, |span| span.start));

        let mut blocks = Vec::new();
        for (span, Invalid { message, hint }) in self.errors.into_iter().take(MOST_SHOWN) {
            let [message, hint] = [message, hint].map(|text| self.secrets.hide(&text));
            let diagnostic = match span {
                Some(span) => {
                    MietteDiagnostic::new(format!("{}: {message}", self.source.locate(&span)))
                        .with_label(LabeledSpan::new_primary_with_span(None, span))
                }
                None if name.is_empty() => MietteDiagnostic::new(message),
                None => MietteDiagnostic::new(format!("{name}: {message}")),
            };
            let report = Report::new(diagnostic.with_help(hint)).with_source_code(code.clone());
            blocks.push(render(&report));
        }
        if total > MOST_SHOWN {
            blocks.push(format!("{total} errors; the first {MOST_SHOWN} are shown"));
        } else if total > 1 {
            blocks.push(format!("{total} errors"));
        }
        ConfigError {
            report: blocks.join("\n\n"),
        }
    }
}

fn render(report: &Report) -> String {
    let colour = std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let mut theme = if colour && !cfg!(test) {
        GraphicalTheme::unicode()
    } else {
        GraphicalTheme::none()
    };
    theme.characters.error = "error:".to_owned();
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    let mut text = String::new();
    match handler.render_report(&mut text, report.as_ref()) {
        Ok(()) => text.trim().to_owned(),
        Err(fmt::Error) => format!("error: {report}"),
    }
}

/// The candidate that `word` is most likely a slip for.
pub(super) fn nearest<'a>(word: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase().replace(['-', ' '], "_");
    let score = |candidate: &str| {
        let edits = strsim::normalized_damerau_levenshtein(&word, candidate);
        let is_part = word.len() > 3 && (word.contains(candidate) || candidate.contains(&word));
        if is_part { 0.6 + 0.4 * edits } else { edits }
    };
    let scored = candidates.iter().map(|&name| (score(name), name));
    let (score, name) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score >= 0.6).then_some(name)
}
