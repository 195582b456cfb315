//! A client's HTTP/1 connection, in memory and under paused time.

use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::http1::Connection;
use super::{DRAIN_SILENCE, KEEP_ALIVE, Progress, WRITE_TIMEOUT};
use crate::net::message::body::{BoxBody, WholeBody};
use crate::net::message::response::{Content, Response};

const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const SOCKET_BUFFER: usize = 4096;

/// A connection whose requests are answered as their paths say, and its end in the gateway.
fn connect() -> (DuplexStream, tokio::task::JoinHandle<()>) {
    let (client, server) = duplex(SOCKET_BUFFER);
    let serve = async move {
        let (_stop, stopping) = watch::channel(false);
        let mut connection = Connection::new(
            server,
            Default::default(),
            HEAD_TIMEOUT,
            &stopping,
            &Default::default(),
        );
        while let Some(incoming) = connection.next_request().await {
            let progress = Progress::default();
            let (body, mut responder, reading) = connection.halves(&incoming, &progress);
            let answer = async {
                let response = match &incoming.verdict {
                    Ok(()) => {
                        let stages = respond(incoming.request.target.path(), body, &progress);
                        responder.inviting(pin!(stages)).await?
                    }
                    Err(refusal) => Response::empty(refusal.status, HeaderMap::new()),
                };
                responder.send(response).await.outcome.ok()
            };
            let ending = tokio::select! {
                ending = answer => ending,
                never = reading.watch(&progress) => match never {},
            };
            if ending.is_none() || !connection.finish(&progress).await {
                return;
            }
        }
    };
    (client, tokio::spawn(serve))
}

async fn respond(
    path: &str,
    mut body: Option<BoxBody<'_>>,
    progress: &Progress,
) -> Option<Response<'static>> {
    let long = || Content::Streamed(Bytes::new(), WholeBody::boxed(vec![b'x'; 100_000].into()));
    let (status, content) = match path {
        "/refuse" => (StatusCode::FORBIDDEN, long()),
        "/long" => (StatusCode::OK, long()),
        _ => {
            let mut echo = Vec::new();
            while let Some(body) = body.as_mut().filter(|body| !body.has_ended()) {
                echo.extend(body.next().await.ok()?);
            }
            if path == "/silent" {
                progress.departure.happened().await;
                return None;
            }
            (StatusCode::OK, Content::Whole(echo.into()))
        }
    };
    Some(Response::own(status, HeaderMap::new(), content))
}

async fn send(client: &mut DuplexStream, text: &str) {
    client.write_all(text.as_bytes()).await.unwrap();
    sleep(Duration::from_millis(1)).await;
}

async fn rest(client: &mut DuplexStream) -> String {
    let mut text = String::new();
    client.read_to_string(&mut text).await.unwrap();
    text
}

#[tokio::test(start_paused = true)]
async fn a_line_end_after_a_body_brings_no_408() {
    let request = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi\r\n";
    for at in 0..request.len() {
        let ((mut client, _), start) = (connect(), Instant::now());
        send(&mut client, &request[..at]).await;
        send(&mut client, &request[at..]).await;
        let answers = rest(&mut client).await;
        assert!(
            answers.starts_with("HTTP/1.1 200") && answers.ends_with("\r\n\r\nhi"),
            "{answers}"
        );
        assert_eq!(start.elapsed().as_secs(), KEEP_ALIVE.as_secs());
    }
}

#[tokio::test(start_paused = true)]
async fn bytes_after_a_request_do_not_hide_that_the_client_has_left() {
    for request in [
        "GET /silent HTTP/1.1\r\nHost: a\r\n\r\n\r\n",
        "GET /silent HTTP/1.1\r\nHost: a\r\n\r\nGET / HTTP/1.1\r\n",
        "POST /silent HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi!",
    ] {
        for at in 0..request.len() {
            let (mut client, served) = connect();
            send(&mut client, &request[..at]).await;
            send(&mut client, &request[at..]).await;
            assert!(!served.is_finished());
            drop(client);
            timeout(Duration::from_secs(1), served)
                .await
                .unwrap()
                .unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_deadline_for_a_head_runs_from_its_first_byte() {
    let (mut client, _) = connect();
    sleep(HEAD_TIMEOUT / 2).await;
    let start = Instant::now();
    for piece in ["G", "ET / HTTP/1.1\r\n", "X: "] {
        send(&mut client, piece).await;
        sleep(HEAD_TIMEOUT / 4).await;
    }
    assert!(rest(&mut client).await.starts_with("HTTP/1.1 408"));
    assert_eq!(start.elapsed().as_secs(), HEAD_TIMEOUT.as_secs());
}

#[tokio::test(start_paused = true)]
async fn only_a_body_that_is_read_is_invited() {
    for (path, first) in [("/", "HTTP/1.1 100"), ("/refuse", "HTTP/1.1 403")] {
        let (mut client, _) = connect();
        let expect = "Expect: 100-continue\r\nContent-Length: 2";
        send(
            &mut client,
            &format!("POST {path} HTTP/1.1\r\nHost: a\r\n{expect}\r\n\r\n"),
        )
        .await;
        let mut line = [0; 12];
        client.read_exact(&mut line).await.unwrap();
        assert_eq!(line, first.as_bytes());
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_refusal_reaches_a_client_that_sends_everything_first() {
    let (mut client, served) = connect();
    let body = "y".repeat(100 * SOCKET_BUFFER);
    let length = body.len();
    send(
        &mut client,
        &format!("POST /refuse HTTP/1.1\r\nHost: a\r\nContent-Length: {length}\r\n\r\n{body}"),
    )
    .await;
    let answer = rest(&mut client).await;
    assert!(answer.contains("connection: close") && answer.ends_with("x\r\n0\r\n\r\n"));
    timeout(DRAIN_SILENCE * 2, served).await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stops_reading_is_dropped() {
    let ((mut client, served), start) = (connect(), Instant::now());
    send(&mut client, "GET /long HTTP/1.1\r\nHost: a\r\n\r\n").await;
    served.await.unwrap();
    assert_eq!(start.elapsed().as_secs(), WRITE_TIMEOUT.as_secs());
}
