//! The client's side of one request, alike for HTTP/1 and HTTP/2.
//!
//! All methods take `&self`, so that the future that reads the body can stay suspended while the
//! response is written. That works because Pingora's reads are cancel-safe: each poll makes a fresh
//! one, and none holds the session between polls.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use http::header::CONTENT_LENGTH;
use pingora_core::ErrorType;
use pingora_core::apps::{HttpPersistentSettings, ReusedHttpStream};
use pingora_core::protocols::http::ServerSession;
use pingora_core::server::ShutdownWatch;
use pingora_http::ResponseHeader;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::exchange::Stop;
use super::framing::{Framing, Length};
use super::wire::Wire;
use crate::base::deadline::within;
use crate::base::reject::Code;

/// How long a client may leave a response unread.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const STALLED: Duration = Duration::from_secs(1);
/// Many clients read the response only after they have sent everything, and closing on unread
/// bytes resets the connection. So the rest of a refused body is discarded, within these budgets.
const DRAIN_TIME: Duration = Duration::from_secs(30);
const DRAIN_SILENCE: Duration = Duration::from_secs(5);
/// Chunk framing may take this much at first, and then this many times the bytes that it carries.
const FRAMING_ROOM: u64 = 256 * 1024;
const FRAMING_RATIO: u64 = 8;

pub(super) struct Client<'a> {
    session: Mutex<ServerSession>,
    /// None on HTTP/2, where the connection is not this request's to touch.
    wire: Option<Wire>,
    /// Whether we can tell where this request ends.
    framed: AtomicBool,
    /// Of an HTTP/1 body of declared length: the bytes in all, and those not read yet.
    declared: u64,
    unread: AtomicU64,
    watched: AtomicBool,
    stop: &'a ShutdownWatch,
}

/// What has passed so far.
pub(super) struct Traffic {
    pub(super) status: Option<http::StatusCode>,
    pub(super) bytes_in: usize,
    pub(super) bytes_out: usize,
}

impl<'a> Client<'a> {
    pub(super) fn new(
        mut session: ServerSession,
        wire: Option<Wire>,
        // None if the head was refused.
        length: Option<Length>,
        stop: &'a ShutdownWatch,
    ) -> Self {
        // Otherwise a 100 Continue would end keep-alive. `send_head` closes when it must.
        session.set_close_on_response_before_downstream_finish(false);
        if let Some(wire) = &wire {
            wire.allow(FRAMING_ROOM.saturating_add(length.and_then(Length::declared).unwrap_or(0)));
            wire.expect(length.map(Framing::body));
        }
        // Pingora reads 64 KiB at a time into a buffer that it keeps, and copies from there. So we
        // take such a body from the wire, and the session is told that there is none.
        let declared = length.and_then(Length::declared).filter(|_| wire.is_some());
        if declared.is_some() {
            session.req_header_mut().remove_header(&CONTENT_LENGTH);
        }
        Self {
            declared: declared.unwrap_or(0),
            unread: AtomicU64::new(declared.unwrap_or(0)),
            session: Mutex::new(session),
            wire,
            framed: AtomicBool::new(length.is_some()),
            watched: AtomicBool::new(true),
            stop,
        }
    }

    /// The next bytes of the body, never empty. Cancel-safe.
    pub(super) async fn read(&self, block: usize) -> Result<Option<Bytes>, Stop> {
        match &self.wire {
            Some(wire) if self.reads_blocks() => self.read_declared(wire, block).await,
            _ => self.read_framed().await,
        }
    }

    /// Whether [`Self::read`] heeds `block`. Otherwise the framing sets the size.
    pub(super) fn reads_blocks(&self) -> bool {
        self.declared > 0
    }

    async fn read_declared(&self, wire: &Wire, block: usize) -> Result<Option<Bytes>, Stop> {
        let unread = self.unread.load(Relaxed);
        if unread == 0 {
            return Ok(None);
        }
        let read = poll_fn(|cx| match self.framed.load(Relaxed) {
            true => wire.poll_block(cx, unread.min(block as u64) as usize),
            false => Poll::Pending,
        });
        let block = read
            .await
            .ok()
            .filter(|block| !block.is_empty())
            .ok_or(Stop::ClientGone)?;
        self.unread.store(unread - block.len() as u64, Relaxed);
        Ok(Some(block))
    }

    async fn read_framed(&self) -> Result<Option<Bytes>, Stop> {
        loop {
            let read = poll_fn(|cx| match self.session.try_lock() {
                // Some of the body has been discarded, so the rest is no use.
                Ok(_) if self.wire.is_some() && !self.framed.load(Relaxed) => Poll::Pending,
                Ok(mut session) => pin!(session.read_request_body()).poll(cx),
                // A write in this same task has it, and will wake us.
                Err(_) => Poll::Pending,
            });
            match read.await {
                Ok(Some(bytes)) if bytes.is_empty() => {}
                Ok(bytes) => {
                    if let (Some(wire), Some(bytes)) = (&self.wire, &bytes) {
                        wire.allow_more(bytes.len() as u64 * FRAMING_RATIO);
                    }
                    return Ok(bytes);
                }
                Err(error) => return Err(self.broken(&error)),
            }
        }
    }

    fn broken(&self, error: &pingora_core::Error) -> Stop {
        self.framed.store(false, Relaxed);
        let wire = self.wire.as_ref();
        let detail = if wire.is_some_and(Wire::is_spent) {
            "The request body has far more chunk framing than content."
        } else if wire.is_some_and(Wire::is_malformed)
            || matches!(error.etype(), ErrorType::Custom(_))
        {
            "The chunked framing of the request body is malformed."
        } else {
            return Stop::ClientGone;
        };
        Code::BadRequest.because(detail).into()
    }

    /// Resolves if the client leaves after sending its whole request. Cancel-safe.
    pub(super) async fn gone(&self) {
        let closed = poll_fn(|cx| {
            let Ok(mut session) = self.session.try_lock() else {
                return Poll::Pending;
            };
            if self.wire.is_some() && !self.is_read_to_its_end(&mut session) {
                return Poll::Pending;
            }
            pin!(session.read_body_or_idle(true)).poll(cx)
        });
        if !self.watched.load(Relaxed) || closed.await.is_ok() {
            pending().await
        }
    }

    /// From now on [`Self::gone`] never resolves.
    pub(super) fn ignore_leaving(&self) {
        self.watched.store(false, Relaxed);
    }

    pub(super) async fn send_continue(&self) -> Result<(), Stop> {
        let mut session = self.session.lock().await;
        in_time(pin!(session.write_continue_response())).await
    }

    /// The head may wait in a buffer until the first [`Self::send`].
    pub(super) async fn send_head(&self, head: Box<ResponseHeader>) -> Result<(), Stop> {
        let mut session = self.session.lock().await;
        let is_read = self.is_read_to_its_end(&mut session);
        // Only a request that was read has a head to look at.
        let ends_by_closing = || {
            session.req_header().version == http::Version::HTTP_10
                && !head.headers.contains_key(CONTENT_LENGTH)
        };
        if *self.stop.borrow() || !is_read || ends_by_closing() {
            session.set_keepalive(None);
        }
        in_time(pin!(session.write_response_header(head))).await
    }

    /// Sends body bytes, and all that was buffered, at once.
    pub(super) async fn send(&self, bytes: Bytes, end: bool) -> Result<(), Stop> {
        let mut session = self.session.lock().await;
        let is_refusal = session
            .response_written()
            .is_some_and(|head| head.status.as_u16() >= 300);
        let may_deadlock = is_refusal && !self.is_read_to_its_end(&mut session);
        let write = pin!(async {
            session
                .write_response_body(bytes, end)
                .await
                .map_err(gone)?;
            match self.wire.as_ref().filter(|_| !end) {
                Some(wire) => wire.clone().flush().await.map_err(gone),
                None => Ok(()),
            }
        });
        if !may_deadlock {
            return in_time(write).await;
        }
        tokio::select! {
            biased;
            written = in_time(write) => written,
            () = Box::pin(self.unblock()) => Err(Stop::ClientGone),
        }
    }

    /// A client that reads only after it has sent everything would never take a long refusal. So
    /// when a write stalls, the rest of the request is given up and discarded. Never resolves.
    async fn unblock(&self) {
        if let Some(wire) = self.wire.clone() {
            if self.framed.load(Relaxed) {
                sleep(STALLED).await;
            }
            self.framed.store(false, Relaxed);
            discard(wire).await;
        }
        pending().await
    }

    pub(super) async fn traffic(&self) -> Traffic {
        let session = self.session.lock().await;
        let status = session.response_written().map(|head| head.status);
        Traffic {
            status: status.filter(|&status| status != http::StatusCode::CONTINUE),
            bytes_in: session.body_bytes_read()
                + (self.declared - self.unread.load(Relaxed)) as usize,
            bytes_out: session.body_bytes_sent(),
        }
    }

    fn is_read_to_its_end(&self, session: &mut ServerSession) -> bool {
        self.framed.load(Relaxed) && self.unread.load(Relaxed) == 0 && session.is_body_done()
    }

    /// Ends a request that got its whole response, and gives the connection back if it can go on.
    pub(super) async fn finish(self) -> Option<ReusedHttpStream> {
        if !self.is_read_to_its_end(&mut *self.session.try_lock().ok()?) {
            within(DRAIN_TIME, Box::pin(self.drain()).as_mut()).await;
            return None;
        }
        let session = self.session.into_inner();
        let settings = HttpPersistentSettings::for_session(&session);
        let stream = in_time(pin!(session.finish())).await.ok()??;
        Some(ReusedHttpStream::from_reusable_stream(stream, settings))
    }

    async fn drain(self) {
        let Some(mut wire) = self.wire.clone() else {
            while let Ok(Ok(Some(_))) = timeout(DRAIN_SILENCE, self.read_framed()).await {}
            return;
        };
        drop(self);
        let _ = wire.shutdown().await;
        discard(wire).await;
    }

    /// Ends a request so that the client cannot take a partial response for a whole one.
    pub(super) async fn abort(self) {
        let mut session = self.session.into_inner();
        if session.is_http2() {
            session.shutdown().await;
        }
    }

    /// After a 101: the socket, and what the session has already read from it.
    pub(super) fn into_socket(self) -> Option<(Wire, Bytes)> {
        let wire = self.wire?;
        wire.lift_checks();
        let early = self.session.into_inner().read_request_body().now_or_never();
        Some((
            wire,
            early.and_then(Result::ok).flatten().unwrap_or_default(),
        ))
    }
}

async fn in_time<T, E>(write: Pin<&mut impl Future<Output = Result<T, E>>>) -> Result<T, Stop> {
    within(WRITE_TIMEOUT, write)
        .await
        .ok_or(Stop::ClientGone)?
        .map_err(gone)
}

/// Reads until the end or a silence.
async fn discard(mut wire: Wire) {
    wire.lift_checks();
    let mut sink = Vec::with_capacity(64 * 1024);
    while let Ok(Ok(1..)) = timeout(DRAIN_SILENCE, wire.read_buf(&mut sink)).await {
        sink.clear();
    }
}

fn gone<E>(_: E) -> Stop {
    Stop::ClientGone
}
