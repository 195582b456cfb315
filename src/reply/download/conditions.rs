//! Conditional and range requests, in the order of RFC 9110, section 13.2.2. No I/O, no clock.

use std::ops::Range;
use std::time::SystemTime;

use http::header::{
    IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE, RANGE,
};
use http::{HeaderMap, HeaderName};
use http_range_header::{EndPosition, RangeUnsatisfiableError, StartPosition, parse_range_header};
use httpdate::HttpDate;

/// One state of a file.
pub(crate) struct Version {
    pub(crate) size: u64,
    pub(crate) etag: String,
    pub(crate) modified: HttpDate,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Selection {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

impl Version {
    pub(crate) fn new(size: u64, modified: SystemTime) -> Self {
        // An HTTP date has no room for a time before 1970 or after 9999.
        let last = std::time::Duration::from_secs(253_402_300_799);
        let age = modified
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap_or_default()
            .min(last);
        Self {
            size,
            etag: format!("\"{:x}-{size:x}\"", age.as_nanos()),
            modified: (SystemTime::UNIX_EPOCH + age).into(),
        }
    }

    /// What a GET with these headers is to get.
    pub(crate) fn select(&self, request: &HeaderMap) -> Selection {
        let text = |name: HeaderName| {
            request
                .get(name)
                .map(|value| value.to_str().unwrap_or_default())
        };
        let date = |name| text(name).and_then(|text| text.parse::<HttpDate>().ok());
        let lists_us = |tags: &str, weak_too: bool| {
            tags.split(',').map(str::trim).any(|tag| {
                tag == "*"
                    || tag == self.etag
                    || (weak_too && tag.strip_prefix("W/") == Some(&self.etag))
            })
        };
        let has_changed = match text(IF_MATCH) {
            Some(tags) => !lists_us(tags, false),
            None => date(IF_UNMODIFIED_SINCE).is_some_and(|date| self.modified > date),
        };
        let is_cached = match text(IF_NONE_MATCH) {
            Some(tags) => lists_us(tags, true),
            None => date(IF_MODIFIED_SINCE).is_some_and(|date| self.modified <= date),
        };
        let may_resume = text(IF_RANGE).is_none_or(|tag| tag == self.etag)
            || date(IF_RANGE) == Some(self.modified);
        match text(RANGE) {
            _ if has_changed => Selection::PreconditionFailed,
            _ if is_cached => Selection::NotModified,
            Some(range) if may_resume => self.range(range),
            _ => Selection::Whole,
        }
    }

    /// A server may ignore a Range, and we do for a malformed one and for several.
    fn range(&self, text: &str) -> Selection {
        let ranges = match parse_range_header(text) {
            Ok(parsed) => parsed.ranges,
            Err(RangeUnsatisfiableError::ZeroSuffix) => return Selection::Unsatisfiable,
            Err(_) => return Selection::Whole,
        };
        let [range] = ranges.as_slice() else {
            return Selection::Whole;
        };
        let (start, end) = match (range.start, range.end) {
            (StartPosition::FromLast(_), _) if self.size == 0 => return Selection::Whole,
            (StartPosition::FromLast(count), _) => (self.size.saturating_sub(count), self.size),
            (StartPosition::Index(first), EndPosition::LastByte) => (first, self.size),
            (StartPosition::Index(first), EndPosition::Index(last)) if first <= last => {
                (first, self.size.min(last.saturating_add(1)))
            }
            _ => return Selection::Whole,
        };
        if start < end {
            Selection::Part(start..end)
        } else {
            Selection::Unsatisfiable
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Selection::*;
    use super::*;

    fn select(headers: &[(&'static str, &str)]) -> Selection {
        let header = |(name, value): &(&'static str, &str)| {
            (HeaderName::from_static(name), value.parse().unwrap())
        };
        Version::new(10, SystemTime::UNIX_EPOCH).select(&headers.iter().map(header).collect())
    }

    #[test]
    fn ranges_are_clamped_to_the_file() {
        for (range, expected) in [
            ("bytes=2-4", Part(2..5)),
            ("bytes=2-", Part(2..10)),
            ("bytes=2-18446744073709551615", Part(2..10)),
            ("bytes=-3", Part(7..10)),
            ("bytes=-30", Part(0..10)),
            ("bytes=10-", Unsatisfiable),
            ("bytes=-0", Unsatisfiable),
            ("bytes=4-2", Whole),
            ("bytes=0-1,4-5", Whole),
            ("lines=1-2", Whole),
        ] {
            assert_eq!(select(&[("range", range)]), expected, "{range}");
        }
    }

    #[test]
    fn a_tag_overrules_a_date_and_only_a_strong_one_resumes() {
        let (range, epoch) = (("range", "bytes=1-"), "Thu, 01 Jan 1970 00:00:00 GMT");
        assert_eq!(
            select(&[("if-none-match", "\"x\", W/\"0-a\""), range]),
            NotModified
        );
        assert_eq!(select(&[("if-modified-since", epoch)]), NotModified);
        assert_eq!(
            select(&[("if-none-match", "\"x\""), ("if-modified-since", epoch)]),
            Whole
        );
        assert_eq!(select(&[("if-match", "W/\"0-a\"")]), PreconditionFailed);
        assert_eq!(select(&[("if-range", "\"0-a\""), range]), Part(1..10));
        assert_eq!(select(&[("if-range", epoch), range]), Part(1..10));
        assert_eq!(select(&[("if-range", "W/\"0-a\""), range]), Whole);
    }
}
