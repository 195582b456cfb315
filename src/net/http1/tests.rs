//! In memory and under paused time. Each input is cut at every place, and Pingora's own sessions
//! are the oracle for the jobs that the gateway does in their stead.

use std::io::Cursor;
use std::time::Duration;

use bytes::{Buf, Bytes};
use pingora_core::protocols::http::v1::{client, server};
use tokio::io::{AsyncWriteExt, duplex};
use tokio::time::sleep;

use super::framing::{self, Broken, Decoder};
use super::request::{self, Incoming};
use super::response;
use super::socket::Reader;
use crate::base::reject::Code;
use crate::net::message::body::Length;

const NEXT: &str = "GET /next HTTP/1.1\r\nHost: a\r\n\r\n";
const POST: &str = "POST / HTTP/1.1\r\nHost: a\r\n";

/// Readers of `text`: one for each place at which it can be cut in two, and one byte by byte.
fn at_every_split(text: &str) -> impl Iterator<Item = Reader> {
    let bytes = text.as_bytes();
    let halves = (0..bytes.len()).map(|at| vec![bytes[..at].to_vec(), bytes[at..].to_vec()]);
    let single_bytes = bytes.iter().map(|&byte| vec![byte]).collect();
    halves.chain([single_bytes]).map(|pieces| {
        let (mut peer, ours) = duplex(1 << 20);
        tokio::spawn(async move {
            for piece in pieces {
                let _ = peer.write_all(&piece).await;
                sleep(Duration::from_millis(1)).await;
            }
        });
        Reader::new(ours)
    })
}

fn whole(text: &str) -> Reader {
    Reader::new(Cursor::new(text.as_bytes().to_vec()))
}

async fn head(reader: &mut Reader) -> Incoming {
    assert!(request::begins(reader).await);
    request::read(reader, Duration::from_secs(30))
        .await
        .unwrap()
}

async fn body(reader: &mut Reader, mut decoder: Decoder) -> Result<Vec<u8>, Broken> {
    let mut body = Vec::new();
    while !decoder.has_ended() {
        body.extend(reader.content(&mut decoder).await?);
    }
    Ok(body)
}

fn pingora_server(text: &str) -> server::HttpSession {
    server::HttpSession::new(Box::new(Cursor::new(text.as_bytes().to_vec())))
}

#[tokio::test(start_paused = true)]
async fn a_body_is_what_pingora_reads_and_the_next_request_stays_whole() {
    const CHUNKED: &str = "Transfer-Encoding: chunked\r\n\r\n";
    for rest in [
        "Content-Length: 4\r\n\r\n\r\n\r\n".to_owned(),
        "Content-Length: 2, 2\n\nhi".to_owned(),
        format!("{CHUNKED}0\r\n\r\n"),
        format!("{CHUNKED}1\r\na\r\n02\r\nbc\r\n1 \r\nd\r\n0\r\n\r\n"),
        format!("{CHUNKED}A;x=\"1\"\r\n\r\n\r\n\n\n\n\n\n\n\r\n0\r\nA: b\r\n\r\n"),
    ] {
        let mut oracle = pingora_server(&format!("{POST}{rest}"));
        oracle.read_request().await.unwrap();
        let mut expected = Vec::new();
        while let Some(bytes) = oracle.read_body_bytes().await.unwrap() {
            expected.extend(bytes);
        }
        for mut reader in at_every_split(&format!("{POST}{rest}\r\n{NEXT}")) {
            let Incoming { request, verdict } = head(&mut reader).await;
            verdict.unwrap();
            let decoder = (request.length.declared()).map_or(Decoder::chunked(), Decoder::counted);
            assert_eq!(
                body(&mut reader, decoder).await.as_ref(),
                Ok(&expected),
                "{rest:?}"
            );
            assert_eq!(head(&mut reader).await.request.target.as_str(), "/next");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn lax_chunks_are_malformed() {
    let too_long = "1".repeat(17);
    for text in [
        "\r\n",
        ";a\r\n",
        "2;a\nb\r\n",
        "2\nhi",
        "2\r\nhi\n",
        "2\r\nhi!",
        "-1",
        "0\r\n\n",
        &too_long,
    ] {
        for mut reader in at_every_split(text) {
            let read = body(&mut reader, Decoder::chunked()).await;
            assert_eq!(read, Err(Broken::MalformedChunk), "{text:?}");
        }
    }
}

#[tokio::test]
async fn size_lines_and_trailers_are_bounded() {
    let extension = |size| format!("1;{}\r\na\r\n", "x".repeat(size)).repeat(2) + "0\r\n\r\n";
    let trailer = |size| format!("0\r\nA: {}\r\n\r\n", "x".repeat(size));
    for (text, passes) in [
        (extension(8_000), true),
        (extension(8_300), false),
        (trailer(65_000), true),
        (trailer(66_000), false),
    ] {
        let read = body(&mut whole(&text), Decoder::chunked()).await;
        assert_eq!(read.is_ok(), passes, "{} bytes", text.len());
    }
}

#[tokio::test]
async fn a_body_that_breaks_off_never_ends() {
    for (text, decoder) in [
        ("abc", Decoder::counted(4)),
        ("1\r\na\r\n0\r\n", Decoder::chunked()),
    ] {
        assert_eq!(body(&mut whole(text), decoder).await, Err(Broken::CutShort));
    }
}

#[test]
fn small_chunks_that_came_together_are_given_together() {
    let mut input = Bytes::from("2\r\nab\r\n".repeat(1000) + "0\r\n\r\n");
    let mut decoder = Decoder::chunked();
    assert_eq!(decoder.decode(&mut input).unwrap(), "ab".repeat(1000));
    assert!(decoder.has_ended());
}

#[tokio::test]
async fn pingora_reads_the_chunks_that_the_gateway_writes() {
    let head = request::to_bytes(&head(&mut whole(NEXT)).await.request, Some(Length::Unknown));
    let mut wire = Vec::new();
    for (head, content, is_last) in [
        (head, "", false),
        (vec![], "0123456789", false),
        (vec![], "!", true),
    ] {
        let mut frame = framing::frame(head, content.into(), true, is_last);
        wire.extend(frame.copy_to_bytes(frame.remaining()));
    }
    let mut oracle = pingora_server(str::from_utf8(&wire).unwrap());
    oracle.read_request().await.unwrap();
    let mut body = Vec::new();
    while let Some(bytes) = oracle.read_body_bytes().await.unwrap() {
        body.extend(bytes);
    }
    assert_eq!(
        (oracle.req_header().raw_path(), &*body),
        (&b"/next"[..], &b"0123456789!"[..])
    );
}

#[tokio::test(start_paused = true)]
async fn a_target_keeps_the_characters_that_pingora_alone_would_refuse() {
    for (sent, target) in [
        (r#"/q?filter={"a":1}"#, r#"/q?filter={"a":1}"#),
        ("/<a>`b`?<(c)>", "/<a>`b`?<(c)>"),
        ("http://a/é<?\"", "/é<?\""),
    ] {
        let text = format!("GET {sent} HTTP/1.1\r\nHost: a\r\n\r\n");
        // If Pingora takes these one day, the masking can go.
        assert!(pingora_server(&text).read_request().await.is_err());
        for mut reader in at_every_split(&text) {
            let Incoming { request, verdict } = head(&mut reader).await;
            assert_eq!((request.target.as_str(), verdict.is_ok()), (target, true));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn heads_that_can_be_read_in_two_ways_are_refused() {
    for text in [
        "GET /a#b HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET /a <b> HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET< / HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET a HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET / HTTP/1.1\r\n\r\n",
        "GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n",
        "GET http://b/ HTTP/1.1\r\nHost: a\r\n\r\n",
        "POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n",
        &format!("{POST}Content-Length: 1\r\nContent-Length: 2\r\n\r\n"),
        &format!("{POST}Content-Length: +1\r\n\r\n"),
        &format!("{POST}Transfer-Encoding: chunked\r\ncontent-LENGTH: 2\r\n\r\n"),
        &format!("{POST}Transfer-Encoding: gzip\r\n\r\n"),
        &format!("{POST}Transfer-Encoding: gzip, chunked\r\n\r\n"),
        // The start of a TLS handshake, which has no end of a head.
        "\x16\x03\x01",
    ] {
        for mut reader in at_every_split(text) {
            let refusal = head(&mut reader).await.verdict.expect_err(text);
            assert_eq!(refusal.code, Code::BadRequest, "{text:?}");
        }
    }
}

/// If this fails, the search for these in the raw head can go.
#[tokio::test]
async fn pingora_drops_a_fragment_and_a_length_beside_chunks() {
    let lines = "Host: a\r\nContent-Length: 2\r\nTransfer-Encoding: chunked";
    let mut session = pingora_server(&format!("POST /a#b HTTP/1.1\r\n{lines}\r\n\r\n"));
    session.read_request().await.unwrap();
    assert_eq!(session.req_header().uri, "/a");
    assert!(session.get_header("content-length").is_none());
}

#[tokio::test]
async fn a_head_is_bounded_in_bytes_and_in_lines() {
    let of_size = |size: usize| format!("{POST}X: {}\r\n\r\n", "x".repeat(size - POST.len() - 7));
    let of_lines = |lines: usize| format!("{POST}{}\r\n", "X: x\r\n".repeat(lines - 1));
    for (text, code) in [
        (of_size(request::MAX_HEAD), None),
        (of_size(request::MAX_HEAD + 1), Some(Code::HeadersTooLarge)),
        (of_lines(256), None),
        (of_lines(257), Some(Code::HeadersTooLarge)),
    ] {
        assert_eq!(
            head(&mut whole(&text))
                .await
                .verdict
                .err()
                .map(|it| it.code),
            code
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_response_is_what_pingora_reads() {
    for text in [
        "HTTP/1.1 200 Fine\r\nContent-Length: 2\r\nX-A: 1\r\nx-b : 2\r\n 3\r\nX-A:\r\n\r\nhi",
        "HTTP/1.1 200\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n",
        "HTTP/1.1 200 OK\r\nContent-Length: 2, 2\r\nConnection: close\r\n\r\nhi",
        "HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n",
        "HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhi",
        "HTTP/1.0 200 OK\r\nContent-Length: 2\r\nConnection: Keep-Alive\r\n\r\nhi",
        "HTTP/1.1 200 OK\r\n\r\nuntil the end",
    ] {
        let mut oracle = client::HttpSession::new(Box::new(Cursor::new(text.as_bytes().to_vec())));
        let expected = oracle.read_resp_header_parts().await.unwrap();
        let mut expected_body = Vec::new();
        while let Some(bytes) = oracle.read_body_bytes().await.unwrap() {
            expected_body.extend(bytes);
        }
        oracle.respect_keepalive();
        for mut reader in at_every_split(text) {
            let read = response::read(&mut reader, false).await.unwrap();
            assert_eq!(
                (read.head.status, &read.head.headers),
                (expected.status, &expected.headers)
            );
            assert_eq!(read.keeps_alive, oracle.will_keepalive(), "{text:?}");
            assert_eq!(
                body(&mut reader, read.decoder).await.as_ref(),
                Ok(&expected_body)
            );
        }
    }
}

#[tokio::test]
async fn a_response_of_doubtful_length_is_an_error() {
    for length in ["1, 2", "+2", "-2", "two", ""] {
        let text = format!("HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\nhi");
        assert!(
            response::read(&mut whole(&text), false).await.is_err(),
            "{length:?}"
        );
    }
}

#[tokio::test]
async fn a_response_head_is_passed_on_as_the_app_spelled_it() {
    let text = "HTTP/1.1 200 Fine\r\nETag: \"a\"\r\nx-low: 1\r\nContent-Length: 0\r\n\r\n";
    let read = response::read(&mut whole(text), false).await.unwrap();
    assert_eq!(response::to_bytes(&read.head), text.as_bytes());
}
