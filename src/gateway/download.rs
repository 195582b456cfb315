//! Sends a file of a `[[files]]` folder, on the app's word or that of a signed link.

use std::path::Path;
use std::time::SystemTime;

use bytes::Bytes;
use futures::TryStreamExt;
use http::header::{
    ACCEPT_RANGES, ALLOW, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LENGTH,
    CONTENT_RANGE, CONTENT_TYPE, ETAG, EXPIRES, LAST_MODIFIED, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};

use super::call::Reply;
use super::exchange::{Exchange, Outcome, Stop};
use super::{cors, headers, relay};
use crate::base::blocking::blocking;
use crate::base::reject::Code;
use crate::base::time::unix_time;
use crate::download::conditions::{Selection, Version};
use crate::download::{folder as files, link};
use crate::spool::writer;
use crate::telemetry::metrics::{Download, METRICS};

pub(super) const REDIRECT: HeaderName = HeaderName::from_static("x-accel-redirect");
const NOT_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// With no `[[files]]` the header passes, since it may be meant for a proxy further out.
pub(super) fn is_redirect(exchange: &Exchange<'_>, reply: &Reply<'_>) -> bool {
    !exchange.site.config.files.is_empty() && reply.head.headers.contains_key(REDIRECT)
}

pub(super) async fn follow_redirect(
    exchange: &Exchange<'_>,
    mut reply: Reply<'_>,
) -> Result<Outcome, Stop> {
    let target = reply.head.remove_header(&REDIRECT);
    let Some(target) = target.filter(|_| reply.head.status.is_success()) else {
        return relay::pass_on(exchange, reply, Bytes::new()).await;
    };
    let mut headers = relay::end_to_end(&reply.head.headers);
    // These describe the app's own body, which nobody gets.
    for name in [CONTENT_LENGTH, CONTENT_ENCODING, CONTENT_RANGE] {
        headers.remove(name);
    }
    reply.discard().await;

    // A URI, as for nginx.
    let path = target.as_bytes().split(|&byte| byte == b'?').next();
    let path = percent_decode(path.unwrap_or_default()).decode_utf8_lossy();
    let unknown = || {
        Code::NotFound
            .because("There is no such file.")
            .cause("no [[files]] prefix fits the X-Accel-Redirect")
    };
    let (dir, name) = files::find(&exchange.site.config.files, &path).ok_or_else(unknown)?;
    send(exchange, dir, name, headers, Download::Redirect).await
}

/// Answers any request under a prefix. `path` is the whole of it, and `name` its part below `dir`.
pub(super) async fn follow_link(
    exchange: &Exchange<'_>,
    path: &str,
    dir: &Path,
    name: &str,
) -> Result<Outcome, Stop> {
    let request = exchange.request;
    if request.is_preflight() {
        let headers = cors::preflight(&request.headers, "GET, HEAD");
        return exchange
            .respond(StatusCode::NO_CONTENT, headers, Bytes::new())
            .await;
    }
    let query = request.target.query().unwrap_or_default();
    let link = link::verify(
        &exchange.site.keys,
        path,
        query,
        unix_time(SystemTime::now()),
    )?;
    if !matches!(request.method, Method::GET | Method::HEAD) {
        let headers = HeaderMap::from_iter([(ALLOW, HeaderValue::from_static("GET, HEAD"))]);
        return exchange
            .respond(StatusCode::METHOD_NOT_ALLOWED, headers, Bytes::new())
            .await;
    }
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
    send(exchange, dir, name, headers, Download::Link).await
}

async fn send(
    exchange: &Exchange<'_>,
    dir: &Path,
    name: &str,
    mut headers: HeaderMap,
    kind: Download,
) -> Result<Outcome, Stop> {
    let (request, client) = (exchange.request, exchange.client);
    let (folder, below) = (dir.to_owned(), name.to_owned());
    let (file, metadata) = blocking(move || files::open(&folder, &below)).await?;
    let size = metadata.len();
    let version = Version::new(size, metadata.modified().unwrap_or(SystemTime::UNIX_EPOCH));
    headers
        .entry(CONTENT_TYPE)
        .or_insert_with(|| guess_type(name));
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
        // Or a cache could keep this in the file's place.
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.remove(EXPIRES);
        headers.remove(CONTENT_DISPOSITION);
    }
    if range.is_empty() {
        return exchange.respond(status, headers, Bytes::new()).await;
    }
    headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
    exchange.send_own_head(status, headers).await?;
    if request.method != Method::HEAD {
        let mut chunks = writer::read(file, range);
        while let Some(chunk) = chunks.try_next().await.map_err(files::unreadable)? {
            METRICS.download_bytes.inc_by(chunk.len() as u64);
            client.send(chunk, false).await?;
        }
    }
    client.send(Bytes::new(), true).await?;
    Ok(Outcome::Answered)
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
    HeaderValue::from_static(guess.unwrap_or("application/octet-stream"))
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
