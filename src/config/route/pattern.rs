//! Path patterns in Starlette's syntax, matched against normalized paths.

use std::collections::HashSet;
use std::str::FromStr;

use regex::Regex;

use super::path::{fold, segments};
use super::types::{self, PATH, STR};

#[derive(Debug, Clone)]
pub(crate) struct Pattern {
    text: String,
    segments: Vec<Segment>,
    /// Absent where comparing segments is enough.
    regex: Option<Regex>,
    /// What is spelt in the usual way, where that is less than `regex` does.
    usual: Option<Regex>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Segment {
    Literal(String),
    /// `{name}` alone.
    Any,
    /// One segment that must fit this regex: `{id:int}`, `{name}.png`.
    Shaped(String),
    /// A regex with a `path` parameter, which can cross slashes.
    Spanning(String),
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BadPattern {
    #[error("a route's path must start with a slash")]
    Relative,
    #[error("a route's path cannot have a query or a fragment")]
    Query,
    #[error("a route's path cannot have a \".\" or \"..\" segment")]
    DotSegment,
    #[error("`{0}` is not a valid path parameter")]
    Parameter(String),
    #[error("unknown parameter type `{0}`")]
    Convertor(String),
    #[error("the parameter `{0}` appears twice")]
    Repeated(String),
    #[error("the path pattern is too long")]
    TooLong,
}

impl Pattern {
    /// The pattern as it was written.
    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn segments(&self) -> &[Segment] {
        &self.segments
    }

    pub(super) fn matches(&self, path: &str) -> bool {
        if let Some(regex) = &self.regex {
            return regex.is_match(path);
        }
        let mut actual = segments(path);
        let fits = |expected: &Segment| match (expected, actual.next()) {
            (Segment::Literal(literal), Some(segment)) => literal == segment,
            (_, segment) => segment.is_some(),
        };
        self.segments.iter().all(fits) && actual.next().is_none()
    }

    /// For a path that matches: whether each value is spelt in the usual way.
    pub(super) fn is_usual(&self, path: &str) -> bool {
        self.usual.as_ref().is_none_or(|it| it.is_match(path))
    }

    /// For a path that matches: whether it did so even as it was sent, with no slash folded.
    pub(super) fn has_slashes_of(&self, path: &str, sent: &str) -> bool {
        let has_last = sent.ends_with('/');
        let ends_alike = match self.segments.last() {
            Some(Segment::Spanning(_)) => has_last || segments(path).count() >= self.segments.len(),
            _ => has_last == self.text.ends_with('/'),
        };
        ends_alike && !sent.contains("//")
    }

    pub(super) fn spans(&self) -> bool {
        (self.segments.iter()).any(|segment| matches!(segment, Segment::Spanning(_)))
    }

    /// Whether every path that `other` matches also matches this. May miss a case; never
    /// claims a wrong one.
    pub(super) fn covers(&self, other: &Self) -> bool {
        let (mut ours, mut theirs) = (self.segments.as_slice(), other.segments.as_slice());
        loop {
            match (ours, theirs) {
                ([], []) => return true,
                ([Segment::Spanning(regex)], _) if regex == PATH => return true,
                ([a, our_rest @ ..], [b, their_rest @ ..]) if a.covers(b) => {
                    (ours, theirs) = (our_rest, their_rest);
                }
                ([Segment::Literal(_), ..], _) => return false,
                _ => return !other.text.contains('{') && self.matches(&fold(&other.text)),
            }
        }
    }
}

impl FromStr for Pattern {
    type Err = BadPattern;

    fn from_str(text: &str) -> Result<Self, BadPattern> {
        if !text.starts_with('/') {
            return Err(BadPattern::Relative);
        }
        let parse = |takes: Takes| {
            let mut names = HashSet::new();
            let parsed = segments(text).map(|segment| Segment::parse(segment, &mut names, takes));
            parsed.collect::<Result<Vec<_>, _>>()
        };
        let segments = parse(types::widest)?;
        let narrow = parse(|kind| Some(types::usual(kind).to_owned()))?;
        if text.contains(['?', '#']) {
            return Err(BadPattern::Query);
        }
        let is_plain = |segment: &Segment| matches!(segment, Segment::Literal(_) | Segment::Any);
        let compile = |segments: &[Segment]| {
            let body: String = segments.iter().map(Segment::regex).collect();
            Regex::new(&format!("(?s)^{body}$")).map_err(|_| BadPattern::TooLong)
        };
        let regex = (!segments.iter().all(is_plain)).then(|| compile(&segments));
        let usual = (narrow != segments).then(|| compile(&narrow));
        Ok(Self {
            text: text.to_owned(),
            segments,
            regex: regex.transpose()?,
            usual: usual.transpose()?,
        })
    }
}

/// The regex for a type of parameter.
type Takes = fn(&str) -> Option<String>;

impl Segment {
    fn parse<'a>(
        text: &'a str,
        names: &mut HashSet<&'a str>,
        takes: Takes,
    ) -> Result<Self, BadPattern> {
        if matches!(text, "." | "..") {
            return Err(BadPattern::DotSegment);
        }
        if !text.contains(['{', '}']) {
            return Ok(Self::Literal(text.to_owned()));
        }
        let malformed = || BadPattern::Parameter(text.to_owned());
        let (mut regex, mut spans, mut rest) = (String::new(), false, text);
        while let Some((before, after)) = rest.split_once('}') {
            let (literal, parameter) = before.split_once('{').ok_or_else(malformed)?;
            let (name, kind) = parameter.split_once(':').unwrap_or((parameter, "str"));
            if !is_identifier(name) {
                return Err(malformed());
            }
            if !names.insert(name) {
                return Err(BadPattern::Repeated(name.to_owned()));
            }
            regex += &regex::escape(literal);
            regex += &takes(kind).ok_or_else(|| BadPattern::Convertor(kind.to_owned()))?;
            spans |= kind == "path";
            rest = after;
        }
        if rest.contains('{') {
            return Err(malformed());
        }
        regex += &regex::escape(rest);
        Ok(match regex.as_str() {
            STR => Self::Any,
            _ if spans => Self::Spanning(regex),
            _ => Self::Shaped(regex),
        })
    }

    /// The segment with the slash before it.
    fn regex(&self) -> String {
        match self {
            Self::Literal(text) => format!("/{}", regex::escape(text)),
            Self::Any => format!("/{STR}"),
            // The parameter may be empty, and normalizing then folds its slash away.
            Self::Spanning(regex) if regex.replace(PATH, "").is_empty() => format!("(?:/{PATH})?"),
            Self::Shaped(regex) | Self::Spanning(regex) => format!("/{regex}"),
        }
    }

    fn covers(&self, other: &Self) -> bool {
        self == other || (*self == Self::Any && !matches!(other, Self::Spanning(_)))
    }
}

fn is_identifier(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
