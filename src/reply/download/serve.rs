//! Sends a file of a `[[files]]` folder, on the app's word, on that of a signed link, or to anyone.

use std::io::ErrorKind;
use std::path::Path;
use std::time::SystemTime;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use http::header::{
    ACCEPT_RANGES, ALLOW, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LENGTH,
    CONTENT_RANGE, CONTENT_TYPE, ETAG, EXPIRES, LAST_MODIFIED, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};

use super::conditions::{Selection, Version};
use super::{folder, link};
use crate::base::blocking::blocking;
use crate::base::keys::Keys;
use crate::base::reject::{Code, Stop};
use crate::base::time::unix_time;
use crate::config::Files;
use crate::net::message::body::StoredBody;
use crate::net::message::request::Request;
use crate::net::message::response::{Content, Response};
use crate::net::message::{cors, headers};
use crate::net::upstream::answer::Answer;
use crate::store::writer;
use crate::telemetry::metrics::{Download, METRICS};

const ANY_BYTES: &str = "application/octet-stream";
const NOT_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// The app's answer as a response or, if it has an `X-Accel-Redirect`, the file that this names.
pub(crate) async fn follow_redirect<'a>(
    mut answer: Answer<'a>,
    request: &Request,
    folders: &[Files],
) -> Result<Response<'a>, Stop> {
    // With no `[[files]]` the header passes, since it may be meant for a proxy further out.
    let target = match folders {
        [] => None,
        _ => answer.head.headers.remove(headers::ACCEL_REDIRECT),
    };
    match target.filter(|_| answer.head.status.is_success()) {
        Some(target) => Box::pin(send_named(answer, target, request, folders)).await,
        None => answer.into_response(request),
    }
}

async fn send_named(
    mut answer: Answer<'_>,
    target: HeaderValue,
    request: &Request,
    folders: &[Files],
) -> Result<Response<'static>, Stop> {
    let mut headers = std::mem::take(&mut answer.head.headers);
    headers::remove_hop_by_hop(&mut headers);
    // These describe the app's own body, which nobody gets.
    for name in [CONTENT_LENGTH, CONTENT_ENCODING, CONTENT_RANGE] {
        headers.remove(name);
    }
    answer.discard().await;

    // The target is a URI, as it is for nginx.
    let path = target.as_bytes().split(|&byte| byte == b'?').next();
    let path = percent_decode(path.unwrap_or_default()).decode_utf8_lossy();
    let unknown = || {
        Code::NotFound
            .because("There is no such file.")
            .cause("no [[files]] prefix fits the X-Accel-Redirect")
    };
    let (files, name) = folder::find(folders, &path).ok_or_else(unknown)?;
    send(request, &files.dir, name, headers, Download::Redirect).await
}

/// Answers any request under a prefix. `path` is the whole of it, and `name` its part in the folder.
pub(crate) async fn answer(
    request: &Request,
    path: &str,
    (files, name): (&Files, &str),
    keys: &Keys,
) -> Result<Response<'static>, Stop> {
    if request.is_preflight() {
        let headers = cors::preflight(&request.headers, "GET, HEAD");
        return Ok(Response::empty(StatusCode::NO_CONTENT, headers));
    }
    let query = request.target.query().unwrap_or_default();
    let verify = || link::verify(keys, path, query, unix_time(SystemTime::now()));
    let link = (!files.is_public).then(verify).transpose()?;
    if !matches!(request.method, Method::GET | Method::HEAD) {
        let headers = HeaderMap::from_iter([(ALLOW, HeaderValue::from_static("GET, HEAD"))]);
        return Ok(Response::empty(StatusCode::METHOD_NOT_ALLOWED, headers));
    }
    let Some(link) = link else {
        return send_public(request, &files.dir, name).await;
    };
    let own_name = name.rsplit('/').next().unwrap_or(name);
    let headers = HeaderMap::from_iter([
        (
            CONTENT_DISPOSITION,
            attachment(link.filename.as_deref().unwrap_or(own_name)),
        ),
        (
            CACHE_CONTROL,
            headers::value(format!("private, max-age={}", link.seconds_left)),
        ),
    ]);
    send(request, &files.dir, name, headers, Download::Link).await
}

async fn send_public(request: &Request, dir: &Path, name: &str) -> Result<Response<'static>, Stop> {
    // Such as `.env` and `.git`, which are in a static folder only by mistake.
    if (name.split('/')).any(|step| step.starts_with('.') && step != ".well-known") {
        let missing = Code::NotFound.because("There is no such file.");
        return Err(missing
            .cause("a public folder hides names that start with a dot")
            .into());
    }
    let real_type = match mime_guess::from_path(name).first_raw() {
        Some(text) if text.starts_with("text/") => format!("{text}; charset=utf-8"),
        guess => guess.unwrap_or(ANY_BYTES).to_owned(),
    };
    let headers = HeaderMap::from_iter([(CONTENT_TYPE, headers::value(real_type))]);
    send(request, dir, name, headers, Download::Public).await
}

async fn send(
    request: &Request,
    dir: &Path,
    name: &str,
    mut headers: HeaderMap,
    kind: Download,
) -> Result<Response<'static>, Stop> {
    let (dir, below) = (dir.to_owned(), name.to_owned());
    let (file, metadata) = blocking(move || folder::open(&dir, &below)).await?;
    let size = metadata.len();
    let version = Version::new(size, metadata.modified().unwrap_or(SystemTime::UNIX_EPOCH));
    // An empty one is how an app asks for a guess, where its framework always sends the header.
    if headers::items(&headers, CONTENT_TYPE).next().is_none() {
        headers.insert(CONTENT_TYPE, guess_type(name));
    }
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    headers.insert(ETAG, headers::value(&version.etag));
    headers.insert(LAST_MODIFIED, headers::value(version.modified.to_string()));
    METRICS.downloaded(kind);

    let selection = match request.method {
        Method::GET | Method::HEAD => version.select(&request.headers),
        _ => Selection::Whole,
    };
    let (status, range) = match selection {
        Selection::Whole => (StatusCode::OK, 0..size),
        Selection::Part(range) => {
            let text = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            headers.insert(CONTENT_RANGE, headers::value(text));
            (StatusCode::PARTIAL_CONTENT, range)
        }
        Selection::NotModified => (StatusCode::NOT_MODIFIED, 0..0),
        Selection::PreconditionFailed => (StatusCode::PRECONDITION_FAILED, 0..0),
        Selection::Unsatisfiable => {
            headers.insert(CONTENT_RANGE, headers::value(format!("bytes */{size}")));
            (StatusCode::RANGE_NOT_SATISFIABLE, 0..0)
        }
    };
    if status.is_client_error() {
        // Otherwise a cache could keep this refusal in the file's place.
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.remove(EXPIRES);
        headers.remove(CONTENT_DISPOSITION);
    }
    if range.is_empty() {
        return Ok(Response::empty(status, headers));
    }
    let length = range.end - range.start;
    headers.insert(CONTENT_LENGTH, length.into());
    let chunks = writer::read(file, range)
        .map_err(folder::unreadable)
        .inspect_ok(|chunk| METRICS.download_bytes.inc_by(chunk.len() as u64));
    let shrunk = || folder::unreadable(ErrorKind::UnexpectedEof.into());
    let mut body = StoredBody::boxed(chunks.boxed(), length, shrunk);
    let start = match request.method {
        Method::HEAD => Bytes::new(),
        _ => body.next().await?,
    };
    Ok(Response::own(
        status,
        headers,
        Content::Streamed(start, body),
    ))
}

/// By the extension, but never a type in which a browser would run an uploader's scripts.
fn guess_type(name: &str) -> HeaderValue {
    let is_active = |guess: &str| {
        [
            "html",
            "/xml",
            "+xml",
            "xsl",
            "script",
            "multipart/",
            "message/",
        ]
        .iter()
        .any(|it| guess.contains(it))
    };
    let guess = mime_guess::from_path(name)
        .first_raw()
        .filter(|guess| !is_active(guess));
    HeaderValue::from_static(guess.unwrap_or(ANY_BYTES))
}

fn attachment(name: &str) -> HeaderValue {
    let is_unsafe = |c: char| !(c.is_ascii_graphic() || c == ' ') || "\"\\/%".contains(c);
    let (plain, exact) = (
        name.replace(is_unsafe, "_"),
        utf8_percent_encode(name, NOT_IN_NAMES),
    );
    headers::value(match plain == name {
        true => format!("attachment; filename=\"{plain}\""),
        false => format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{exact}"),
    })
}
