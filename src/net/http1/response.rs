//! Response heads: read from the app, and written for a client.

use std::io;

use bytes::{Buf, Bytes};
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, StatusCode, Version};

use super::framing::Decoder;
use super::socket::Reader;
use crate::net::message::headers;
use crate::net::message::response::ResponseHead;

const MAX_HEAD: usize = 1024 * 1024;
const MAX_HEADERS: usize = 256;

/// A head from the app, and what it says of the bytes that follow.
pub(crate) struct Incoming {
    pub(crate) head: ResponseHead,
    pub(crate) decoder: Decoder,
    pub(crate) keeps_alive: bool,
}

/// The error's text never quotes the response. Cancel-safe.
pub(crate) async fn read(reader: &mut Reader, answers_head: bool) -> io::Result<Incoming> {
    loop {
        if let Some((head, version)) = parse(&mut reader.unread)? {
            return frame(head, version, answers_head);
        }
        if reader.unread.len() > MAX_HEAD {
            return Err(io::Error::other("its response head is larger than 1 MiB"));
        }
        if !reader.fill().await? {
            let closed = "it closed the connection without a response";
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, closed));
        }
    }
}

/// Takes a head off the front of `input`, if it is all there.
fn parse(input: &mut Bytes) -> io::Result<Option<(ResponseHead, Version)>> {
    if input.is_empty() {
        return Ok(None);
    }
    let mut fields = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut parsed = httparse::Response::new(&mut fields);
    let status = httparse::ParserConfig::default()
        .allow_spaces_after_header_name_in_responses(true)
        .allow_obsolete_multiline_headers_in_responses(true)
        .parse_response(&mut parsed, input);
    let httparse::Status::Complete(size) = status.map_err(invalid)? else {
        return Ok(None);
    };
    let mut head = ResponseHead {
        status: StatusCode::from_u16(parsed.code.unwrap_or(0)).map_err(invalid)?,
        headers: HeaderMap::with_capacity(parsed.headers.len() + 2),
        reason: parsed
            .reason
            .map(|reason| input.slice_ref(reason.as_bytes())),
        spellings: Vec::new(),
    };
    for field in &*parsed.headers {
        let name = HeaderName::from_bytes(field.name.as_bytes()).map_err(invalid)?;
        if name.as_str() != field.name {
            head.spellings.push(input.slice_ref(field.name.as_bytes()));
        }
        let value = pingora_http::header_value_from_raw(input.slice_ref(field.value));
        head.headers.append(name, value);
    }
    let version = if parsed.version == Some(1) {
        Version::HTTP_11
    } else {
        Version::HTTP_10
    };
    input.advance(size);
    Ok(Some((head, version)))
}

/// RFC 9112, 6.3.
fn frame(mut head: ResponseHead, version: Version, answers_head: bool) -> io::Result<Incoming> {
    let has_body = !answers_head && head.allows_body();
    let is_chunked = has_body && is_chunked(&head.headers)?;
    if headers::items(&head.headers, TRANSFER_ENCODING)
        .next()
        .is_some()
    {
        head.headers.remove(CONTENT_LENGTH);
    }
    let length = declared_length(&head.headers)?;
    let mut keeps_alive = headers::keeps_alive(&head.headers, version);
    let decoder = match (is_chunked, length) {
        _ if !has_body => Decoder::counted(0),
        (true, _) => Decoder::chunked(),
        (_, Some(length)) => Decoder::counted(length),
        (_, None) => {
            keeps_alive = false;
            Decoder::until_close()
        }
    };
    Ok(Incoming {
        head,
        decoder,
        keeps_alive,
    })
}

/// The header stops at the gateway, so a client would not learn of any other coding.
fn is_chunked(headers: &HeaderMap) -> io::Result<bool> {
    let mut codings = headers::items(headers, TRANSFER_ENCODING)
        .filter(|coding| !coding.eq_ignore_ascii_case("identity"));
    match (codings.next(), codings.next()) {
        (None, _) => Ok(false),
        (Some(coding), None) if coding.eq_ignore_ascii_case("chunked") => Ok(true),
        _ => Err(io::Error::other(
            "its response has another Transfer-Encoding than chunked; use Content-Encoding",
        )),
    }
}

fn declared_length(headers: &HeaderMap) -> io::Result<Option<u64>> {
    if !headers.contains_key(CONTENT_LENGTH) {
        return Ok(None);
    }
    let number = |text: &str| text.parse().ok().filter(|_| !text.starts_with('+'));
    let mut lengths = headers::items(headers, CONTENT_LENGTH).map(number);
    match lengths.next().flatten() {
        Some(length) if lengths.all(|other| other == Some(length)) => Ok(Some(length)),
        _ => Err(invalid("invalid Content-Length")),
    }
}

fn invalid(why: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("its response is not valid HTTP: {why}"))
}

pub(crate) fn to_bytes(head: &ResponseHead) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(512);
    let mut put = |pieces: [&[u8]; 4]| pieces.iter().for_each(|it| bytes.extend_from_slice(it));
    let usual_reason = head
        .status
        .canonical_reason()
        .unwrap_or_default()
        .as_bytes();
    let reason = head.reason.as_deref().unwrap_or(usual_reason);
    put([b"HTTP/1.1 ", head.status.as_str().as_bytes(), b" ", reason]);
    for (name, value) in &head.headers {
        let spelling = head
            .spellings
            .iter()
            .find(|it| it.eq_ignore_ascii_case(name.as_ref()));
        put([
            b"\r\n",
            spelling.map_or(name.as_ref(), |it| it),
            b": ",
            value.as_bytes(),
        ]);
    }
    bytes.extend_from_slice(b"\r\n\r\n");
    bytes
}
