//! The headers and statuses of tus. No I/O, no clock.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use http::header::{ALLOW, CACHE_CONTROL, LOCATION};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use crate::base::id::Id;
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::Policy;
use crate::config::route::{self, overrides};
use crate::net::message::body::Length;
use crate::net::message::request::{Request, Target};
use crate::net::message::response::Response;
use crate::net::message::{cors, headers};
use crate::store::resumable::not_found;
use crate::store::resumable::record::{PIECE, Record};

pub(crate) const RESERVED: &str = "/.spoolgate/";
pub(crate) const UPLOADS: &str = "/.spoolgate/uploads/";
pub(super) const VERSION: HeaderValue = HeaderValue::from_static("1.0.0");
pub(crate) const RESUMABLE: HeaderName = HeaderName::from_static("tus-resumable");
pub(super) const OFFSET: HeaderName = HeaderName::from_static("upload-offset");
pub(super) const LENGTH: HeaderName = HeaderName::from_static("upload-length");
pub(super) const DEFER_LENGTH: HeaderName = HeaderName::from_static("upload-defer-length");
pub(super) const METADATA: HeaderName = HeaderName::from_static("upload-metadata");
pub(super) const CONCAT: HeaderName = HeaderName::from_static("upload-concat");
pub(crate) const METHOD_OVERRIDE: HeaderName = HeaderName::from_static("x-http-method-override");
pub(super) const METHODS: &str = "GET, HEAD, POST, PATCH, DELETE, OPTIONS";
pub(super) const ALGORITHMS: &str = "sha1,sha256,sha512";
const EXTENSIONS: &str = "creation,creation-with-upload,creation-defer-length,expiration,checksum,\
    termination,concatenation";
/// Each costs calls to the store, and the client waits for them all.
const MAX_PIECES: usize = 100;

/// Gives a response or a refusal the protocol's headers and statuses.
pub(crate) fn dress<'a>(
    method: &Method,
    served: Result<Response<'a>, Stop>,
) -> Result<Response<'a>, Stop> {
    match served {
        Ok(mut response) => {
            let head = &mut response.head;
            if !std::mem::replace(&mut response.is_own, true) {
                (head.status, head.reason) = (retried(method, head.status), None);
            }
            stamp(method, head.status, &mut head.headers);
            Ok(response)
        }
        Err(Stop::Refused(rejection)) => {
            let (status, mut headers) = (retried(method, rejection.status), HeaderMap::new());
            stamp(method, status, &mut headers);
            Err(rejection.status(status).headers(headers).into())
        }
        Err(gone) => Err(gone),
    }
}

fn stamp(method: &Method, status: StatusCode, headers: &mut HeaderMap) {
    headers.insert(RESUMABLE, VERSION);
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if method == Method::OPTIONS || status == StatusCode::PRECONDITION_FAILED {
        headers.insert("tus-version", VERSION);
    }
    if status == StatusCode::METHOD_NOT_ALLOWED {
        headers.insert(ALLOW, HeaderValue::from_static(METHODS));
    }
}

/// The status with which a client will try again, if `status` is about a passing condition.
///
/// Of the 4xx, tus-js-client retries only 409 and 423. After a HEAD it retries only 423, and on
/// any other failure starts the whole upload anew.
fn retried(method: &Method, status: StatusCode) -> StatusCode {
    let is_passing = matches!(
        status,
        StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS
    );
    match *method {
        Method::PATCH if is_passing => StatusCode::LOCKED,
        Method::HEAD if is_passing || status.is_server_error() => StatusCode::LOCKED,
        _ => status,
    }
}

/// The headers of the answer to an OPTIONS.
pub(super) fn capabilities(request: &Request, policy: &Policy) -> HeaderMap {
    let mut headers = cors::preflight(&request.headers, METHODS);
    headers.insert("tus-extension", HeaderValue::from_static(EXTENSIONS));
    headers.insert(
        "tus-checksum-algorithm",
        HeaderValue::from_static(ALGORITHMS),
    );
    let max_size = policy.max_body.min(policy.max_file).get();
    if let Some(size) = max_size.filter(|_| policy.resumable && policy.enforce) {
        headers.insert("tus-max-size", size.into());
    }
    headers
}

pub(super) fn progress(record: &Record) -> HeaderMap {
    let (offset, length) = record.progress();
    let mut headers = HeaderMap::from_iter([(OFFSET, offset.into())]);
    match length {
        Some(length) => headers.insert(LENGTH, length.into()),
        None => headers.insert(DEFER_LENGTH, 1.into()),
    };
    let expires = SystemTime::UNIX_EPOCH + Duration::from_secs(record.expires);
    headers.insert(
        "upload-expires",
        headers::value(httpdate::fmt_http_date(expires)),
    );
    headers
}

/// A header that is a count of bytes, if it is there.
pub(super) fn number(request: &Request, name: HeaderName) -> Result<Option<u64>, Rejection> {
    let mut values = request.headers.get_all(&name).iter();
    let Some(value) = values.next() else {
        return Ok(None);
    };
    let digits = value
        .to_str()
        .ok()
        .filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
    let number = digits
        .and_then(|digits| digits.parse().ok())
        .filter(|_| values.next().is_none());
    let malformed =
        || Code::BadRequest.because(format!("The {name} header must be one whole number."));
    number.map(Some).ok_or_else(malformed)
}

/// The uploads that `Upload-Concat` asks to join. None if it is missing, or asks for a piece.
pub(super) fn pieces(concat: Option<&str>) -> Result<Option<Vec<Id>>, Rejection> {
    let malformed = |reason: &str| Code::BadRequest.because(format!("Upload-Concat {reason}."));
    let Some(concat) = concat.filter(|text| *text != PIECE) else {
        return Ok(None);
    };
    let urls = concat.strip_prefix("final;");
    let urls = urls.ok_or_else(|| malformed("must be `partial`, or `final;` and URLs"))?;
    // Only the id counts: the host and any prefix are a proxy's.
    let id = |url: &str| Id::parse(url.rsplit_once(UPLOADS)?.1);
    let ids: Option<Vec<_>> = urls.split_ascii_whitespace().map(id).collect();
    let ids = ids.ok_or_else(|| malformed("has a URL that is not an upload's"))?;
    if !(1..=MAX_PIECES).contains(&ids.len()) {
        return Err(malformed(&format!("must list 1 to {MAX_PIECES} uploads")));
    }
    if ids.iter().collect::<HashSet<_>>().len() < ids.len() {
        return Err(malformed("lists an upload twice"));
    }
    Ok(Some(ids))
}

/// The request as the app should see it: a POST of the whole file, with this client's headers.
pub(super) fn as_plain_upload(sent: &Request, record: &Record) -> Result<Request, Rejection> {
    let mut request = sent.clone();
    request.method = Method::POST;
    let corrupt = || not_found().cause("the stored target is not a path");
    request.target = Target::new(&record.target).ok_or_else(corrupt)?;
    request.length = record.length.map_or(Length::Unknown, Length::of);
    request.is_websocket = false;
    // Hints would be about the endpoint's answer, which the client does not get here.
    request.hints = None;
    // The upload was judged as a POST, so no later request may send it to another endpoint.
    for name in sent.headers.keys().filter(|it| overrides::is_header(it)) {
        request.headers.remove(name);
    }
    Ok(request)
}

/// A client of the IETF's draft for resumable uploads sends the start of a file as an ordinary
/// request, which the app would take for the whole file.
pub(crate) fn refuse_draft_fragment(request: &Request, policy: &Policy) -> Result<(), Rejection> {
    if !policy.resumable {
        return Ok(());
    }
    let headers = &request.headers;
    // Early drafts have the second header, with the opposite meaning.
    let marks = [("upload-complete", "?1"), ("upload-incomplete", "?0")];
    let is_fragment = marks.into_iter().any(|(name, is_last)| {
        let mut values = headers.get_all(name).iter();
        values.any(|value| value != is_last || headers.get(OFFSET).is_some_and(|at| at != "0"))
    });
    if is_fragment {
        return Err(Code::VersionNotSupported.because(
            "This route resumes uploads by tus 1.0.0, not by the IETF draft. \
             Use a tus client, or send the whole file in one request.",
        ));
    }
    Ok(())
}

/// An upload's URL cut short for the log, since whoever knows all of it can write to the upload.
pub(crate) fn abridge(path: &str) -> Option<String> {
    let path = route::normalize(path).ok()?;
    let id = Id::parse(path.strip_prefix(UPLOADS)?.get(..32)?)?;
    Some(format!("{UPLOADS}{}...", id.abridged()))
}

pub(super) fn created(request: &Request, id: Id, record: &Record) -> Response<'static> {
    let mut headers = progress(record);
    let location = format!("{}{UPLOADS}{id}", prefix(request));
    headers.insert(LOCATION, headers::value(location));
    Response::empty(StatusCode::CREATED, headers)
}

/// The part of the path that a trusted proxy has stripped. The URL has no scheme or host, so it is
/// right behind any proxy that leaves paths alone.
fn prefix(request: &Request) -> &str {
    let prefix = request
        .header("x-forwarded-prefix")
        .unwrap_or_default()
        .trim_end_matches('/');
    let is_path = prefix.starts_with('/')
        && !prefix.starts_with("//")
        && !prefix.contains(['\\', '?', '#', ' ', '\t', ',']);
    if is_path { prefix } else { "" }
}
