//! The text of a config file, and places in it.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

/// A range of bytes in the decoded file.
pub(super) type Span = Range<usize>;

pub(super) struct Source {
    /// The path as the user gave it; empty when there is no file.
    pub(super) name: Arc<str>,
    /// Has no byte-order mark, and its lines end in `\n`.
    pub(super) text: String,
    /// The absolute folder that relative paths start at.
    pub(super) dir: PathBuf,
    line_feeds: Vec<usize>,
}

/// Displays as `file:line`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Location {
    file: Arc<str>,
    pub(super) line: usize,
    pub(super) span: Span,
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl Source {
    pub(super) fn new(name: &str, text: &str, dir: PathBuf) -> Self {
        let text = text.trim_start_matches('\u{feff}');
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        Self {
            name: name.into(),
            line_feeds: text.match_indices('\n').map(|(at, _)| at).collect(),
            text,
            dir,
        }
    }

    pub(super) fn locate(&self, span: &Span) -> Location {
        Location {
            file: self.name.clone(),
            line: 1 + self.line_feeds.partition_point(|&at| at < span.start),
            span: span.clone(),
        }
    }

    /// The line that `span` starts on.
    pub(super) fn line(&self, span: &Span) -> &str {
        let index = self.locate(span).line - 1;
        self.text.lines().nth(index).unwrap_or_default()
    }
}
