//! The one path to the app: send a request, and read the response while the body is still going.
//!
//! An app may answer before it has read the body, or echo it as it comes. So a [`Reply`] carries
//! the unfinished sending along, and drives it whenever it waits for the app.

use std::future::pending;
use std::io;
use std::pin::{Pin, pin};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};
use futures::future::BoxFuture;
use futures::{FutureExt, TryStreamExt};
use http::StatusCode;
use pingora_http::ResponseHeader;
use tokio::io::AsyncWriteExt;
use tokio::time::{sleep, timeout};

use super::exchange::{Exchange, Stop};
use super::framing::Length;
use super::intake::Intake;
use super::link::Link;
use super::request::Request;
use super::upstream::unavailable;
use super::wire::Wire;
use crate::base::deadline::within;
use crate::base::reject::{Code, Rejection};
use crate::spool::Chunks;

/// Pooled connections tried for one request that is safe to repeat.
const MAX_ATTEMPTS: usize = 3;
/// The most that is spent on reading a response just to keep its connection.
const MAX_DISCARDED: usize = 64 * 1024;
const DISCARD_TIME: Duration = Duration::from_millis(20);

pub(super) enum Body<'a> {
    Empty,
    Whole(Bytes),
    Arriving(Box<Intake<'a>>),
    Stored(Chunks, u64),
}

/// A response whose head is in.
pub(super) struct Reply<'a> {
    pub(super) head: Box<ResponseHeader>,
    /// After an unhandled exception, uvicorn closes the connection without saying so.
    has_failed: bool,
    link: Box<Link>,
    sending: Sending<'a>,
}

/// The request's side of a call.
struct Sending<'a> {
    exchange: &'a Exchange<'a>,
    /// Resolves to whether the app took the whole body.
    rest: Option<BoxFuture<'a, Result<bool, Stop>>>,
    is_whole: bool,
    ended_at: Instant,
}

/// Sends the client's request, or what stands for it.
pub(super) async fn send<'a>(
    exchange: &'a Exchange<'a>,
    request: &Request,
    body: Body<'a>,
) -> Result<Reply<'a>, Stop> {
    send_on(None, exchange, request, body).await
}

/// Like [`send`], and if a link is given, on that connection and no other.
pub(super) async fn send_on<'a>(
    link: Option<Box<Link>>,
    exchange: &'a Exchange<'a>,
    request: &Request,
    body: Body<'a>,
) -> Result<Reply<'a>, Stop> {
    let reply = call(link, exchange, request, body).await?;
    let waited = reply.sending.ended_at.elapsed();
    exchange.lane.metrics.app_time.observe(waited.as_secs_f64());
    Ok(reply)
}

/// Sends a bodyless question of the gateway's own.
pub(super) async fn send_aside<'a>(
    exchange: &'a Exchange<'a>,
    request: &Request,
) -> Result<Reply<'a>, Stop> {
    call(None, exchange, request, Body::Empty).await
}

async fn call<'a>(
    mut given: Option<Box<Link>>,
    exchange: &'a Exchange<'a>,
    request: &Request,
    mut body: Body<'a>,
) -> Result<Reply<'a>, Stop> {
    let patience = exchange.lane.route.policy.response_timeout;
    let length = body.length(request);
    let is_repeatable = matches!(body, Body::Empty) && request.method.is_safe();
    let mut attempts_left = if given.is_some() { 1 } else { MAX_ATTEMPTS };
    loop {
        attempts_left -= 1;
        let mut link = match given.take() {
            Some(link) => link,
            None => {
                exchange
                    .lane
                    .upstream
                    .connect(&exchange.gateway.pool)
                    .await?
            }
        };
        // Only a pooled connection can be stale; on a fresh one a failure is the app's answer.
        let may_retry = link.was_idle && attempts_left > 0;

        let head = request.to_head(length);
        let written = within(patience, pin!(link.session.write_request_header(head))).await;
        match written.ok_or_else(|| timed_out(patience))? {
            Ok(_) => {}
            Err(_) if may_retry => continue,
            Err(error) => return Err(failed(&error).into()),
        }
        if let Body::Arriving(intake) = &mut body {
            intake.reader.invite().await?;
        }
        let mut sending = Sending {
            exchange,
            rest: None,
            is_whole: true,
            ended_at: Instant::now(),
        };
        if length != Length::NoBody {
            let body = std::mem::replace(&mut body, Body::Empty);
            sending.rest = Some(Box::pin(write_body(
                link.wire.clone(),
                body,
                length,
                patience,
            )));
            sending.is_whole = false;
        }
        let read = sending
            .beside(pin!(read_head(&mut link)), Some(patience))
            .await?;
        match read {
            Ok(head) => {
                return Ok(Reply {
                    has_failed: head.status.is_server_error(),
                    head,
                    link,
                    sending,
                });
            }
            Err(_) if may_retry && is_repeatable => {}
            Err(error) => return Err(failed(&error).into()),
        }
    }
}

async fn read_head(link: &mut Link) -> pingora_core::Result<Box<ResponseHeader>> {
    loop {
        let head = link.session.read_resp_header_parts().await?;
        if !head.status.is_informational() || head.status == StatusCode::SWITCHING_PROTOCOLS {
            return Ok(head);
        }
    }
}

/// False if the app stopped taking the body. That is no error yet: its response may say why.
async fn write_body(
    mut wire: Wire,
    mut body: Body<'_>,
    length: Length,
    patience: Duration,
) -> Result<bool, Stop> {
    let mut unsent = length.declared().unwrap_or(0);
    loop {
        let chunk = body.next().await?;
        let is_end = chunk.is_none();
        let chunk = chunk.unwrap_or_default();
        if chunk.is_empty() && !is_end {
            // Written as a chunk, this would end the body.
            continue;
        }
        unsent = unsent.saturating_sub(chunk.len() as u64);
        let (before, after) = match length {
            Length::Unknown => (format!("{:x}\r\n", chunk.len()), "\r\n"),
            Length::Declared(_) | Length::NoBody => (String::new(), ""),
        };
        let mut frame = before.as_bytes().chain(chunk).chain(after.as_bytes());
        let write = async { wire.write_all_buf(&mut frame).await.and(wire.flush().await) };
        if within(patience, pin!(write))
            .await
            .ok_or_else(|| timed_out(patience))?
            .is_err()
        {
            return Ok(false);
        }
        match (length, unsent, is_end) {
            (Length::Unknown, _, true) | (Length::Declared(_), 0, _) => return Ok(true),
            (_, _, true) => {
                return Err(Rejection::from(io::Error::other("a stored file shrank")).into());
            }
            _ => {}
        }
    }
}

impl Body<'_> {
    fn length(&self, request: &Request) -> Length {
        match self {
            Self::Empty => Length::NoBody,
            Self::Whole(bytes) => Length::Declared(bytes.len() as u64),
            Self::Arriving(_) => request.length,
            Self::Stored(_, size) => Length::Declared(*size),
        }
    }

    async fn next(&mut self) -> Result<Option<Bytes>, Stop> {
        match self {
            Self::Empty => Ok(None),
            Self::Whole(bytes) => Ok(Some(std::mem::take(bytes)).filter(|it| !it.is_empty())),
            Self::Arriving(intake) => intake.next().await,
            Self::Stored(chunks, _) => Ok(chunks.try_next().await?),
        }
    }
}

impl Sending<'_> {
    /// Waits for `read` while the body goes out. From the end of the body on, `patience` runs and
    /// the client is watched, so that the app learns when it leaves.
    async fn beside<T>(
        &mut self,
        mut read: Pin<&mut impl Future<Output = T>>,
        patience: Option<Duration>,
    ) -> Result<T, Stop> {
        if let Some(rest) = &mut self.rest {
            self.is_whole = tokio::select! {
                biased;
                outcome = &mut read => {
                    self.ended_at = Instant::now();
                    return Ok(outcome);
                }
                is_whole = rest => is_whole?,
            };
            (self.rest, self.ended_at) = (None, Instant::now());
        }
        let out_of_patience = async {
            let Some(patience) = patience else {
                return pending().await;
            };
            sleep(patience).await;
            timed_out(patience)
        };
        tokio::select! {
            biased;
            outcome = read => Ok(outcome),
            () = self.exchange.client.gone() => Err(Stop::ClientGone),
            rejection = out_of_patience => Err(rejection.into()),
        }
    }
}

impl Reply<'_> {
    /// The next bytes of the response body, however long they take. Cancel-safe.
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Stop> {
        let read = pin!(self.link.session.read_body_bytes());
        Ok(self
            .sending
            .beside(read, None)
            .await?
            .map_err(|error| failed(&error))?)
    }

    pub(super) fn has_ended(&mut self) -> bool {
        self.link.session.is_body_done()
    }

    /// Reads the body until it ends or passes `limit` bytes; [`Self::has_ended`] tells which.
    pub(super) async fn read_up_to(&mut self, limit: usize) -> Result<Bytes, Stop> {
        let patience = self.sending.exchange.lane.route.policy.response_timeout;
        let mut body = BytesMut::new();
        let read = async {
            while !self.has_ended() && body.len() <= limit {
                body.extend_from_slice(&self.next().await?.unwrap_or_default());
            }
            Ok(body.freeze())
        };
        timeout(patience, read)
            .await
            .map_err(|_| timed_out(patience))?
    }

    /// Pools the connection if all was sent and read, and else closes it.
    pub(super) async fn finish(self) {
        if self.sending.is_whole && !self.has_failed {
            self.sending.exchange.gateway.pool.release(self.link).await;
        }
    }

    /// Like [`Self::finish`], for a response whose body is of no interest.
    pub(super) async fn discard(mut self) {
        if let Ok(Ok(_)) = timeout(DISCARD_TIME, self.read_up_to(MAX_DISCARDED)).await {
            self.finish().await;
        }
    }

    /// Discards the body and keeps the connection for one more request.
    pub(super) async fn into_link(mut self) -> Option<Box<Link>> {
        self.read_up_to(MAX_DISCARDED).await.ok()?;
        self.link.renew().await
    }

    /// After a 101: the socket, and what the session has already read from it.
    pub(super) fn into_socket(mut self) -> (Wire, Bytes) {
        let early = self.link.session.read_body_bytes().now_or_never();
        (
            self.link.wire,
            early.and_then(Result::ok).flatten().unwrap_or_default(),
        )
    }
}

fn failed(error: &pingora_core::Error) -> Rejection {
    // Not the error's own text, which may quote the response.
    unavailable(error.etype().as_str())
}

fn timed_out(patience: Duration) -> Rejection {
    let patience = humantime::format_duration(patience);
    Code::UpstreamTimeout.because(format!("The app did not answer within {patience}."))
}
