//! Why a call to the store failed: in words that are safe to log, and whether to try again.
//!
//! `object_store` keeps the types of its errors private, so most facts are read from their text.

use std::error::Error;
use std::fmt;
use std::iter::successors;
use std::sync::LazyLock;

use http::StatusCode;
use object_store::client::HttpError;
use regex::Regex;

/// Codes that ask for another try, though they come with a 200, a 400 or a 409.
const PASSING_CODES: [&str; 4] = [
    "InternalError",
    "OperationAborted",
    "RequestTimeout",
    "SlowDown",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Another try may succeed.
    Passing,
    /// The object or multipart upload that the call names is not there.
    Missing,
    /// The store does not have this call.
    Unsupported,
    Lasting,
}

#[derive(Debug)]
pub(super) struct Failure {
    pub(super) kind: Kind,
    /// The status and code of the store's answer, or else the network's error. Never the answer's
    /// own text, which can quote the request with its credentials.
    summary: String,
}

impl Failure {
    pub(super) fn new(kind: Kind, summary: &str) -> Self {
        let summary = summary.to_owned();
        Self { kind, summary }
    }
}

impl From<object_store::Error> for Failure {
    fn from(error: object_store::Error) -> Self {
        let text = error.to_string();
        let (status, code) = (status_in(&text), code_in(&text));
        // For one key of a bulk deletion, Azure gives a status where S3 gives a code.
        let (status, code) = match code.map(str::parse::<StatusCode>) {
            Some(Ok(of_key)) => (status.or(Some(of_key)), None),
            _ => (status, code),
        };
        let summary = match (status, code) {
            (Some(status), Some(code)) => format!("{status}, {code}"),
            (Some(status), None) => status.to_string(),
            (None, Some(code)) => code.to_owned(),
            (None, None) => root_cause(&error),
        };
        let kind = match (status.map(|status| status.as_u16()), code) {
            (_, Some(code)) if PASSING_CODES.contains(&code) => Kind::Passing,
            (_, Some("NoSuchBucket" | "ContainerNotFound")) => Kind::Lasting,
            (_, Some("NotImplemented")) | (Some(501), _) => Kind::Unsupported,
            // Parts that are gone: they have been put together, or replaced.
            (_, Some("InvalidBlockList" | "InvalidPart")) => Kind::Missing,
            (Some(408 | 429 | 500..), _) => Kind::Passing,
            // This is about the bucket or the call itself, and says nothing of the objects.
            (Some(404), _) if text.contains("?delete") || text.contains("comp=batch") => {
                Kind::Lasting
            }
            (Some(404), _) | (None, Some("NoSuchKey")) => Kind::Missing,
            (None, None) if matches!(error, object_store::Error::NotFound { .. }) => Kind::Missing,
            _ if summary.contains("invalid peer certificate") => Kind::Lasting,
            // A completion that fails after its 200 ends in an error, or in nothing but white space.
            _ if text.contains("Got invalid multipart response") => Kind::Passing,
            _ if causes(&error).any(|cause| cause.is::<HttpError>()) => Kind::Passing,
            _ => Kind::Lasting,
        };
        Self { kind, summary }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary)
    }
}

/// None if what the call names is not there.
pub(super) fn unless_missing<T>(result: object_store::Result<T>) -> Result<Option<T>, Failure> {
    match result.map_err(Failure::from) {
        Err(failure) if failure.kind == Kind::Missing => Ok(None),
        result => result.map(Some),
    }
}

fn status_in(text: &str) -> Option<StatusCode> {
    let (_, rest) = text.split_once("status code: ")?;
    rest.get(..3)?.parse().ok()
}

/// The second form is that of one key in a bulk deletion.
fn code_in(text: &str) -> Option<&str> {
    static CODE: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r"<Code>(\w+)</Code>|\(code: (\w+)\)$").ok());
    let (_, [code]) = CODE.as_ref()?.captures(text)?.extract();
    Some(code)
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    successors(Some(error), |&error| error.source())
}

/// Ends before any document or query that the error quotes.
fn root_cause(error: &(dyn Error + 'static)) -> String {
    let mut root = causes(error).last().unwrap_or(error).to_string();
    root.truncate(root.find(['<', '{', '?']).unwrap_or(root.len()));
    root
}

#[cfg(test)]
mod tests {
    use object_store::client::HttpErrorKind;

    use super::*;

    fn failure(source: impl Into<Box<dyn Error + Send + Sync>>) -> Failure {
        let (store, source) = ("S3", source.into());
        object_store::Error::Generic { store, source }.into()
    }

    fn answer(status: u16, code: &str) -> Failure {
        failure(format!(
            "Server returned non-2xx status code: {status}: <Error><Code>{code}</Code>\
             <CanonicalRequest>x-amz-security-token:TOKEN</CanonicalRequest></Error>"
        ))
    }

    #[test]
    fn a_summary_has_nothing_of_what_the_store_quotes() {
        assert_eq!(
            answer(403, "SignatureDoesNotMatch").to_string(),
            "403 Forbidden, SignatureDoesNotMatch"
        );
        assert_eq!(failure("odd answer: <p>TOKEN").to_string(), "odd answer: ");
    }

    #[test]
    fn only_answers_that_may_change_are_passing() {
        for (status, code, kind) in [
            (503, "SlowDown", Kind::Passing),
            (502, "", Kind::Passing),
            (429, "TooManyRequests", Kind::Passing),
            (400, "RequestTimeout", Kind::Passing),
            (409, "OperationAborted", Kind::Passing),
            (404, "NoSuchKey", Kind::Missing),
            (404, "NoSuchUpload", Kind::Missing),
            (404, "NoSuchBucket", Kind::Lasting),
            (403, "AccessDenied", Kind::Lasting),
            (400, "EntityTooSmall", Kind::Lasting),
            (501, "NotImplemented", Kind::Unsupported),
            (400, "NotImplemented", Kind::Unsupported),
            (503, "ServerBusy", Kind::Passing),
            (404, "BlobNotFound", Kind::Missing),
            (400, "InvalidBlockList", Kind::Missing),
            (400, "InvalidPart", Kind::Missing),
            (404, "ContainerNotFound", Kind::Lasting),
        ] {
            assert_eq!(answer(status, code).kind, kind, "{status} {code}");
        }
    }

    #[test]
    fn one_blob_of_a_batch_is_judged_by_its_status() {
        let kind =
            |status| failure(format!("Bulk delete failed for key a: Oh (code: {status})")).kind;
        assert_eq!(
            [404, 503, 403].map(kind),
            [Kind::Missing, Kind::Passing, Kind::Lasting]
        );
    }

    #[test]
    fn a_network_error_is_passing_unless_the_certificate_is_bad() {
        let kind =
            |cause: std::io::Error| failure(HttpError::new(HttpErrorKind::Connect, cause)).kind;
        let untrusted = rustls::Error::from(rustls::CertificateError::UnknownIssuer);
        assert_eq!(kind(std::io::ErrorKind::TimedOut.into()), Kind::Passing);
        assert_eq!(kind(std::io::Error::other(untrusted)), Kind::Lasting);
    }
}
