//! The two halves of an HTTP/2 stream. Pingora's session does the protocol.

use std::convert::Infallible;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::task::{Context, Poll, ready};

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use pingora_core::apps::HttpServerOptions;
use pingora_core::protocols::http::v2::server::{H2Options, HttpSession, default_h2_options};
use tokio::time::timeout;

use super::respond::{Responder, ResponseWriter};
pub(crate) use super::sensor::Sensor;
use super::{DRAIN_SILENCE, DRAIN_TIME, KEEP_ALIVE, Peer, Progress, WRITE_TIMEOUT};
use crate::base::deadline::within;
use crate::base::reject::Stop;
use crate::net::http1::request::{self, Incoming};
use crate::net::message::body::{Body, BoxBody, Length};
use crate::net::message::request::Request;
use crate::net::message::response::ResponseHead;

/// The windows bound the unread bytes of a stream and of a connection. The connection's has room
/// for those of all its streams, so that uploads that wait for the app never stall another.
const STREAM_WINDOW: u32 = 1024 * 1024;
const MAX_STREAMS: u32 = 100;
const CONNECTION_WINDOW: u32 = MAX_STREAMS * STREAM_WINDOW;
const FRAME_SIZE: u32 = 64 * 1024;

pub(crate) fn options() -> H2Options {
    let mut options = default_h2_options();
    options
        .max_concurrent_streams(MAX_STREAMS)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE);
    options
}

pub(crate) fn server_options() -> HttpServerOptions {
    let mut options = HttpServerOptions::default();
    options.h2_idle_timeout = Some(KEEP_ALIVE);
    options
}

/// Pingora does not split a session, so both halves refer to this. Each takes the lock for one
/// poll and never holds it while it waits, so neither can block the other.
pub(crate) struct Stream(Mutex<Handles>);

struct Handles {
    session: HttpSession,
    /// There once the response's head is sent.
    response_body: Option<h2::SendStream<Bytes>>,
}

struct ClientBody<'a> {
    stream: &'a Stream,
    length: Length,
    received: u64,
    progress: &'a Progress,
}

impl Stream {
    pub(crate) fn new(session: HttpSession) -> (Self, Incoming) {
        let mut incoming = request::convert(session.req_header().clone(), !session.is_body_empty());
        let socket = session.digest().and_then(|it| it.socket_digest.as_deref());
        // HTTP/2 is offered only by TLS.
        Peer::new(socket, true).sign(&mut incoming.request);
        let response_body = None;
        (
            Self(Mutex::new(Handles {
                session,
                response_body,
            })),
            incoming,
        )
    }

    /// The request's body, if it has one, and its responder.
    pub(crate) fn halves<'a>(
        &'a self,
        request: &Request,
        progress: &'a Progress,
    ) -> (Option<BoxBody<'a>>, Responder<'a, &'a Self>) {
        let length = request.length;
        progress.set_read(length == Length::NoBody);
        let body = || -> BoxBody<'a> {
            Box::new(ClientBody {
                stream: self,
                length,
                received: 0,
                progress,
            })
        };
        (
            (length != Length::NoBody).then(body),
            Responder::new(self, request, progress),
        )
    }

    /// Runs while the request is served, and notices if the client resets the stream.
    pub(crate) async fn watch(&self, progress: &Progress) -> Infallible {
        let reset = poll_fn(|cx| match &mut *self.0.lock() {
            Handles {
                response_body: Some(body),
                ..
            } => body.poll_reset(cx).map(drop),
            Handles { session, .. } => pin!(session.idle()).poll(cx).map(drop),
        });
        reset.await;
        progress.departure.announce();
        pending().await
    }

    /// Ends a request that got its whole response.
    pub(crate) async fn finish(self) {
        if !self.0.lock().session.is_body_done() {
            let drain =
                async { while let Ok(Ok(Some(_))) = timeout(DRAIN_SILENCE, self.read()).await {} };
            let _ = timeout(DRAIN_TIME, drain).await;
        }
    }

    /// Ends a request so that the client cannot take a partial response for a whole one.
    pub(crate) fn abort(self) {
        self.0.into_inner().session.shutdown();
    }

    async fn read(&self) -> Result<Option<Bytes>, Stop> {
        let read = poll_fn(|cx| self.0.lock().session.poll_read_body_bytes(cx));
        read.await.transpose().map_err(|_| Stop::ClientGone)
    }

    /// Sends as much of `bytes` as the client's window takes.
    fn poll_write(
        &self,
        cx: &mut Context<'_>,
        bytes: &mut Bytes,
        is_last: bool,
    ) -> Poll<Option<()>> {
        let mut handles = self.0.lock();
        let Some(body) = &mut handles.response_body else {
            return Poll::Ready(None);
        };
        body.reserve_capacity(bytes.len());
        while body.capacity() == 0 && !bytes.is_empty() {
            if !matches!(ready!(body.poll_capacity(cx)), Some(Ok(_))) {
                return Poll::Ready(None);
            }
        }
        let piece = bytes.split_to(body.capacity().min(bytes.len()));
        Poll::Ready(body.send_data(piece, is_last && bytes.is_empty()).ok())
    }
}

#[async_trait]
impl Body for ClientBody<'_> {
    fn length(&self) -> Length {
        self.length
    }

    async fn next(&mut self) -> Result<Bytes, Stop> {
        while !self.has_ended() {
            let frame = self.stream.read().await?;
            self.received += frame.as_ref().map_or(0, |frame| frame.len() as u64);
            self.progress.set_read(match self.length.declared() {
                Some(length) if frame.is_none() && self.received < length => {
                    return Err(Stop::ClientGone);
                }
                Some(length) => self.received >= length,
                None => frame.is_none(),
            });
            if let Some(frame) = frame.filter(|frame| !frame.is_empty()) {
                return Ok(frame);
            }
        }
        Ok(Bytes::new())
    }

    fn has_ended(&self) -> bool {
        self.progress.is_read()
    }
}

impl ResponseWriter for &Stream {
    /// Pingora sends no interim responses on HTTP/2, and clients there do not wait for one.
    async fn write_interim(&mut self, _: Vec<u8>) -> Result<(), Stop> {
        Ok(())
    }

    fn start(&mut self, head: ResponseHead, _: bool, _: bool) -> Result<(), Stop> {
        let (mut parts, ()) = http::Response::new(()).into_parts();
        (parts.status, parts.headers) = (head.status, head.headers);
        let mut handles = self.0.lock();
        let written = handles
            .session
            .write_response_header(Box::new(parts.into()), false);
        handles.response_body = handles.session.take_response_body_writer();
        written.map_err(|_| Stop::ClientGone)
    }

    async fn write(&mut self, mut bytes: Bytes, is_last: bool) -> Result<(), Stop> {
        let mut must_write = is_last || !bytes.is_empty();
        while must_write {
            let write = poll_fn(|cx| self.poll_write(cx, &mut bytes, is_last));
            let written = within(WRITE_TIMEOUT, pin!(write)).await;
            written.flatten().ok_or(Stop::ClientGone)?;
            must_write = !bytes.is_empty();
        }
        Ok(())
    }
}
