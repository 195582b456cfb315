//! Every reason for which the gateway answers in the app's place. No I/O, no clock.

use std::fmt::Display;
use std::time::Duration;

use http::{HeaderMap, StatusCode};
use serde::Serialize;

pub(crate) const MEDIA_TYPE: &str = "application/problem+json";

macro_rules! codes {
    ($($variant:ident $status:ident $label:literal $title:literal,)*) => {
        /// A kind of refusal. Its label is the `code` in responses, metrics and logs.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code {
            $($variant,)*
        }

        impl Code {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub(crate) fn status(self) -> StatusCode {
                match self { $(Self::$variant => StatusCode::$status,)* }
            }

            pub(crate) fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }

            pub(crate) fn title(self) -> &'static str {
                match self { $(Self::$variant => $title,)* }
            }
        }
    };
}

codes! {
    BadRequest           BAD_REQUEST            "bad_request"            "Bad request",
    MalformedMultipart   BAD_REQUEST            "malformed_multipart"    "Malformed multipart body",
    MalformedEncoding    BAD_REQUEST            "malformed_encoding"     "Malformed compressed body",
    DigestMismatch       BAD_REQUEST            "digest_mismatch"        "Digest mismatch",
    NotAuthorized        FORBIDDEN              "not_authorized"         "Not authorized",
    InvalidLink          FORBIDDEN              "invalid_link"           "Invalid link",
    NotFound             NOT_FOUND              "not_found"              "Not found",
    MethodNotAllowed     METHOD_NOT_ALLOWED     "method_not_allowed"     "Method not allowed",
    BodyTimeout          REQUEST_TIMEOUT        "body_timeout"           "Request too slow",
    OffsetMismatch       CONFLICT               "offset_mismatch"        "Wrong offset",
    UploadUnfinished     CONFLICT               "upload_unfinished"      "Upload unfinished",
    LengthRequired       LENGTH_REQUIRED        "length_required"        "Length required",
    VersionNotSupported  PRECONDITION_FAILED    "version_not_supported"  "Version not supported",
    BodyTooLarge         PAYLOAD_TOO_LARGE      "body_too_large"         "Body too large",
    FileTooLarge         PAYLOAD_TOO_LARGE      "file_too_large"         "File too large",
    FieldTooLarge        PAYLOAD_TOO_LARGE      "field_too_large"        "Field too large",
    TooManyFiles         PAYLOAD_TOO_LARGE      "too_many_files"         "Too many files",
    TooManyFields        PAYLOAD_TOO_LARGE      "too_many_fields"        "Too many fields",
    DecodedTooLarge      PAYLOAD_TOO_LARGE      "decoded_too_large"      "Decoded body too large",
    ImageTooLarge        PAYLOAD_TOO_LARGE      "image_too_large"        "Image too large",
    UploadLengthExceeded PAYLOAD_TOO_LARGE      "upload_length_exceeded" "Upload length exceeded",
    TypeNotAllowed       UNSUPPORTED_MEDIA_TYPE "type_not_allowed"       "Type not allowed",
    ImageUnreadable      UNSUPPORTED_MEDIA_TYPE "image_unreadable"       "Image size unreadable",
    EncodingNotSupported UNSUPPORTED_MEDIA_TYPE "encoding_not_supported" "Encoding not supported",
    MalwareFound         UNPROCESSABLE_ENTITY   "malware_found"          "Malware found",
    FileNotScanned       UNPROCESSABLE_ENTITY   "file_not_scanned"       "File not scanned",
    UploadLocked         LOCKED                 "upload_locked"          "Upload in use",
    EndpointRedirected   FAILED_DEPENDENCY      "endpoint_redirected"    "Endpoint redirected",
    RateLimited          TOO_MANY_REQUESTS      "rate_limited"           "Too many requests",
    TooManyUploads       TOO_MANY_REQUESTS      "too_many_uploads"       "Too many uploads at once",
    HeadersTooLarge      REQUEST_HEADER_FIELDS_TOO_LARGE "headers_too_large" "Headers too large",
    UpstreamUnavailable  BAD_GATEWAY            "upstream_unavailable"   "App unavailable",
    StoreUnavailable     SERVICE_UNAVAILABLE    "store_unavailable"      "Storage unavailable",
    FileUnavailable      SERVICE_UNAVAILABLE    "file_unavailable"       "File unavailable",
    ScannerUnavailable   SERVICE_UNAVAILABLE    "scanner_unavailable"    "Scanner unavailable",
    UpstreamTimeout      GATEWAY_TIMEOUT        "upstream_timeout"       "App timed out",
    SpoolFull            INSUFFICIENT_STORAGE   "spool_full"             "Out of storage",
}

impl Code {
    /// Starts a rejection. `detail` is a sentence for the person who sent the request.
    pub(crate) fn because(self, detail: impl Into<String>) -> Rejection {
        Rejection(Box::new(Problem {
            code: self,
            status: self.status(),
            detail: detail.into(),
            limit: None,
            field: None,
            filename: None,
            retry_after: None,
            headers: HeaderMap::new(),
            cause: None,
        }))
    }
}

/// Why a request did not run to its end.
#[derive(Debug)]
pub(crate) enum Stop {
    Refused(Rejection),
    ClientGone,
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        Self::Refused(rejection)
    }
}

/// One refusal: the source of its response, its metric and its log line.
#[derive(Clone, Debug)]
pub(crate) struct Rejection(Box<Problem>);

#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub(crate) code: Code,
    pub(crate) status: StatusCode,
    pub(crate) detail: String,
    pub(crate) limit: Option<u64>,
    pub(crate) field: Option<String>,
    pub(crate) filename: Option<String>,
    pub(crate) retry_after: Option<Duration>,
    /// Headers that a protocol demands of every response.
    pub(crate) headers: HeaderMap,
    /// For the operator's log. Never sent to the client.
    pub(crate) cause: Option<String>,
}

impl std::ops::Deref for Rejection {
    type Target = Problem;

    fn deref(&self) -> &Problem {
        &self.0
    }
}

impl Rejection {
    pub(crate) fn limit(mut self, limit: impl Into<Option<u64>>) -> Self {
        self.0.limit = limit.into();
        self
    }

    pub(crate) fn part(mut self, field: Option<&str>, filename: Option<&str>) -> Self {
        self.0.field = field.map(str::to_owned);
        self.0.filename = filename.map(str::to_owned);
        self
    }

    /// For a protocol that has its own status for this code.
    pub(crate) fn status(mut self, status: StatusCode) -> Self {
        self.0.status = status;
        self
    }

    pub(crate) fn retry_after(mut self, wait: Duration) -> Self {
        self.0.retry_after = Some(wait);
        self
    }

    pub(crate) fn headers(mut self, headers: HeaderMap) -> Self {
        self.0.headers = headers;
        self
    }

    pub(crate) fn cause(mut self, cause: impl Display) -> Self {
        self.0.cause = Some(cause.to_string());
        self
    }

    /// The RFC 9457 document.
    pub(crate) fn to_json(&self) -> Vec<u8> {
        #[derive(Serialize)]
        struct Document<'a> {
            status: u16,
            title: &'a str,
            code: &'a str,
            detail: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            limit: Option<u64>,
            #[serde(skip_serializing_if = "Option::is_none")]
            field: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            filename: Option<&'a str>,
        }
        let document = Document {
            status: self.status.as_u16(),
            title: self.code.title(),
            code: self.code.label(),
            detail: &self.detail,
            limit: self.limit,
            field: self.field.as_deref(),
            filename: self.filename.as_deref(),
        };
        serde_json::to_vec(&document).unwrap_or_default()
    }
}

/// Decides what a broken limit leads to: a refusal or, with `enforce = false`, a note.
///
/// What protects the gateway itself (memory, disk, framing) never goes through here.
#[derive(Debug)]
pub(crate) struct Enforcement {
    enforce: bool,
    seen: Vec<Code>,
    waived: Vec<Rejection>,
}

impl Enforcement {
    pub(crate) fn new(enforce: bool) -> Self {
        Self {
            enforce,
            seen: Vec::new(),
            waived: Vec::new(),
        }
    }

    pub(crate) fn violation(&mut self, rejection: Rejection) -> Result<(), Rejection> {
        if self.enforce {
            return Err(rejection);
        }
        if !self.seen.contains(&rejection.code) {
            self.seen.push(rejection.code);
            self.waived.push(rejection);
        }
        Ok(())
    }

    pub(crate) fn check(&mut self, outcome: Result<(), Rejection>) -> Result<(), Rejection> {
        outcome.or_else(|rejection| self.violation(rejection))
    }

    /// What was let pass since the last call; each code comes once in a request.
    pub(crate) fn take_waived(&mut self) -> Vec<Rejection> {
        std::mem::take(&mut self.waived)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_document_leaves_out_the_cause_and_what_does_not_apply() {
        let rejection = Code::FileTooLarge.because("Too big.").limit(10);
        let rejection = rejection.part(Some("avatar"), None).cause("secret");
        assert_eq!(
            String::from_utf8(rejection.to_json()).unwrap(),
            r#"{"status":413,"title":"File too large","code":"file_too_large","detail":"Too big.","limit":10,"field":"avatar"}"#
        );
    }

    #[test]
    fn without_enforce_it_notes_each_code_once() {
        let mut enforcement = Enforcement::new(false);
        for code in [Code::BodyTooLarge, Code::BodyTooLarge, Code::TooManyFiles] {
            enforcement.violation(code.because("")).unwrap();
        }
        let waived: Vec<_> = enforcement.take_waived().iter().map(|r| r.code).collect();
        assert_eq!(waived, [Code::BodyTooLarge, Code::TooManyFiles]);
    }

    #[test]
    fn every_code_is_documented() {
        let page = include_str!("../../docs/reference/errors.md");
        for code in Code::ALL {
            let row = format!("| {} | `{}` |", code.status().as_u16(), code.label());
            assert!(page.contains(&row), "docs/reference/errors.md lacks {row}");
        }
    }
}
