//! Request heads: read from a client with Pingora's parser, and written for the app.

use std::io::Cursor;
use std::pin::pin;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, HOST, TRANSFER_ENCODING, UPGRADE};
use http::{Method, Version, request};
use pingora_core::ErrorType;
use pingora_core::protocols::http::v1::server::HttpSession;
use pingora_http::RequestHeader;

use super::socket::Reader;
use crate::base::deadline::within;
use crate::base::reject::{Code, Rejection};
use crate::net::message::body::Length;
use crate::net::message::request::{Request, Target};
use crate::net::message::{forward, headers};

pub(crate) const MAX_HEAD: usize = 64 * 1024;
/// Pingora refuses these in a target. uvicorn and nginx take them, and `curl -g` sends them.
const UNUSUAL_IN_TARGETS: &[u8] = b"\"<>`";

/// A head that a client sent. A refused one has as much of its request as could be read, for the
/// log and for CORS.
pub(crate) struct Incoming {
    pub(crate) request: Request,
    pub(crate) verdict: Result<(), Rejection>,
}

/// Waits until a request has begun. False if the client has left. Blank lines are no beginning,
/// since some clients send one after a body (RFC 9112, 2.2).
pub(crate) async fn begins(reader: &mut Reader) -> bool {
    while blank_lines(&reader.unread) == reader.unread.len() && reader.unread.len() <= MAX_HEAD {
        if !reader.fill().await.unwrap_or(false) {
            return false;
        }
    }
    true
}

/// Reads a head that has begun. None if the client leaves first.
pub(crate) async fn read(reader: &mut Reader, deadline: Duration) -> Option<Incoming> {
    let late = || Code::BodyTimeout.because("The request's headers took too long to arrive.");
    let outcome = within(deadline, pin!(read_whole(reader))).await;
    outcome
        .unwrap_or_else(|| Err(late()))
        .unwrap_or_else(|rejection| {
            let (request, verdict) = (Request::default(), Err(rejection));
            Some(Incoming { request, verdict })
        })
}

async fn read_whole(reader: &mut Reader) -> Result<Option<Incoming>, Rejection> {
    loop {
        // Part of a head is parsed too, so that what is no HTTP at all is refused at once.
        let start = reader.unread.slice(..reader.unread.len().min(MAX_HEAD));
        let head = start.slice(..head_size(&start).unwrap_or(start.len()));
        if let Some(incoming) = parse(&head).await? {
            reader.unread.advance(head.len());
            return Ok(Some(incoming));
        }
        if reader.unread.len() > MAX_HEAD {
            let detail = "The request's target and headers are larger than 64 KiB.";
            return Err(Code::HeadersTooLarge.because(detail).limit(MAX_HEAD as u64));
        }
        drop((start, head));
        if !reader.fill().await.unwrap_or(false) {
            return Ok(None);
        }
    }
}

fn blank_lines(bytes: &[u8]) -> usize {
    bytes
        .iter()
        .take_while(|byte| matches!(byte, b'\r' | b'\n'))
        .count()
}

/// Up to and with the empty line that ends the head.
fn head_size(bytes: &[u8]) -> Option<usize> {
    let start = blank_lines(bytes);
    let mut line_ends = memchr::memchr_iter(b'\n', bytes).filter(|&end| end > start);
    line_ends.find_map(|end| match bytes.get(end..)? {
        [_, b'\n', ..] => Some(end + 2),
        [_, b'\r', b'\n', ..] => Some(end + 3),
        _ => None,
    })
}

/// None if `head` is sound so far, but not whole.
async fn parse(head: &[u8]) -> Result<Option<Incoming>, Rejection> {
    let start = blank_lines(head);
    let mut lines = head
        .get(start..)
        .unwrap_or_default()
        .split(|&byte| byte == b'\n');
    let first_line = lines.next().unwrap_or_default();

    // The unusual characters are hidden behind one that is just as wrong outside a target.
    let mut masked = BytesMut::from(head);
    let line = masked.iter_mut().skip(start).take(first_line.len());
    line.filter(|byte| UNUSUAL_IN_TARGETS.contains(byte))
        .for_each(|byte| *byte = b'(');
    let mut session = HttpSession::new(Box::new(Cursor::new(Vec::new())));
    session.set_pipelined_prefix(masked);
    match session.read_request().await {
        Ok(Some(_)) => {}
        Err(error) if *error.etype() == ErrorType::InvalidHTTPHeader => {
            return Err(malformed(&error));
        }
        _ => return Ok(None),
    }

    let (blank, ()) = http::Request::new(()).into_parts();
    let parsed = std::mem::replace(session.req_header_mut(), blank.into());
    let codings = headers::items(&parsed.headers, TRANSFER_ENCODING).count();
    let has_host = parsed.version != Version::HTTP_11 || parsed.headers.contains_key(HOST);
    let Incoming {
        mut request,
        verdict,
    } = convert(parsed, codings > 0);
    let is_length = |line: &[u8]| line.to_ascii_lowercase().starts_with(b"content-length:");

    // Pingora quietly drops a fragment, and a Content-Length beside a Transfer-Encoding.
    let fault = match codings {
        _ if first_line.contains(&b'#') => Some("The request target has a '#'; percent-encode it."),
        _ if !has_host => Some("The request has no Host header."),
        1 if lines.any(is_length) => {
            Some("The request has both Content-Length and Transfer-Encoding.")
        }
        2.. => Some("The only supported Transfer-Encoding is chunked."),
        _ => unmask(&mut request.target, first_line).err(),
    };
    let verdict = fault.map_or(verdict, |detail| Err(Code::BadRequest.because(detail)));
    Ok(Some(Incoming { request, verdict }))
}

/// Takes the target from the request line again, if any of it was hidden from the parser.
fn unmask(target: &mut Target, line: &[u8]) -> Result<(), &'static str> {
    if line.iter().any(|byte| UNUSUAL_IN_TARGETS.contains(byte)) {
        let words: Vec<_> = str::from_utf8(line)
            .unwrap_or_default()
            .split(' ')
            .collect();
        // In `GET http://host/path`, the path is the end of the second word.
        let path =
            |word: &str| Target::new(word.get(word.len().checked_sub(target.as_str().len())?..)?);
        let sent = match *words {
            [_, word, _] => path(word),
            _ => None,
        };
        *target = sent.ok_or("The request target has a character that must be percent-encoded.")?;
    }
    Ok(())
}

fn malformed(error: &pingora_core::Error) -> Rejection {
    // Pingora's own text is left out, since it may quote the head with its credentials.
    let reason = match error.root_cause().downcast_ref() {
        Some(httparse::Error::TooManyHeaders) => {
            return Code::HeadersTooLarge.because("The request has more than 256 headers.");
        }
        Some(syntax) => syntax.to_string(),
        None => "its target, Host, Content-Length or Transfer-Encoding is invalid".to_owned(),
    };
    Code::BadRequest.because(format!("The request is not valid HTTP: {reason}."))
}

/// From a head that Pingora has parsed, on either protocol.
pub(crate) fn convert(head: RequestHeader, has_body: bool) -> Incoming {
    let is_path =
        head.raw_path().starts_with(b"/") || head.raw_path().windows(3).any(|it| it == b"://");
    let is_utf8 = head.raw_path_is_utf8();
    let request::Parts {
        method,
        uri,
        version,
        mut headers,
        ..
    } = head.into();
    let host = || headers::value(uri.authority().map_or("localhost", |host| host.as_str()));
    headers.entry(HOST).or_insert_with(host);

    let length = match headers::items(&headers, CONTENT_LENGTH).next() {
        Some(length) => length.parse().map_or(Length::Unknown, Length::of),
        None if has_body => Length::Unknown,
        None => Length::NoBody,
    };
    let lists = |name, item| version == Version::HTTP_11 && headers::lists(&headers, name, item);
    let target = uri.path_and_query().and_then(|it| Target::new(it.as_str()));
    let request = Request {
        expects_continue: lists(EXPECT, "100-continue"),
        // No other upgrade is passed on: uvicorn drops the body of a request that offers h2c.
        is_websocket: method == Method::GET
            && length == Length::NoBody
            && lists(CONNECTION, "upgrade")
            && lists(UPGRADE, "websocket"),
        target: target.clone().unwrap_or_default(),
        method,
        headers,
        version,
        length,
        ..Request::default()
    };
    let verdict =
        forward::vet(&request).and_then(|()| match (is_path && target.is_some(), is_utf8) {
            (false, _) => {
                Err(Code::BadRequest.because("The request path must start with a slash."))
            }
            (_, false) => {
                Err(Code::BadRequest.because("The request target is not UTF-8; percent-encode it."))
            }
            _ => Ok(()),
        });
    Incoming { request, verdict }
}

/// The head for the app, with the framing of a body. None stands for a request that had no body.
pub(crate) fn to_bytes(request: &Request, length: Option<Length>) -> Vec<u8> {
    let mut head = Vec::with_capacity(1024);
    let mut put = |pieces: [&[u8]; 4]| pieces.iter().for_each(|it| head.extend_from_slice(it));
    put([
        request.method.as_str().as_bytes(),
        b" ",
        request.target.as_str().as_bytes(),
        b" HTTP/1.1\r\n",
    ]);
    for (name, value) in &request.headers {
        put([name.as_ref(), b": ", value.as_bytes(), b"\r\n"]);
    }
    let last_lines = match length {
        Some(Length::Unknown) => "transfer-encoding: chunked\r\n\r\n",
        Some(known) => &format!("content-length: {}\r\n\r\n", known.declared().unwrap_or(0)),
        None if request.is_websocket => "connection: upgrade\r\nupgrade: websocket\r\n\r\n",
        None => "\r\n",
    };
    head.extend_from_slice(last_lines.as_bytes());
    head
}
