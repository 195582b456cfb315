//! The request's side of a call.
//!
//! An app may answer before it has read the body, or echo it as it comes. So the body goes out
//! during every wait for the app, for as long as any of it is left.

use std::future::pending;
use std::io::ErrorKind;
use std::pin::Pin;
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, sleep};

use super::timed_out;
use crate::base::departure::Departure;
use crate::base::reject::Stop;
use crate::net::http1::framing::{Frame, frame};
use crate::net::http1::socket::{self, Writer};
use crate::net::message::body::{BoxBody, Length};
use crate::net::message::request::Request;

/// A longer start may be one of the pool's blocks, which must not wait for a slow endpoint.
const MAX_KEPT: usize = 64 * 1024;

/// From when the route's `response_timeout` runs in a wait for the app.
#[derive(Clone, Copy)]
pub(super) enum Deadline {
    AfterRequest,
    FromNow,
    Never,
}

pub(crate) struct Sending<'a> {
    pub(super) length: Option<Length>,
    /// The body's first bytes. They are kept for as long as the request could begin anew.
    start: Option<Bytes>,
    rest: Option<BoxBody<'a>>,
    unsent: Frame,
    /// The head goes alone, until [`Self::release`].
    is_held: bool,
    /// None while the request is going out, and then whether the app took all of it.
    is_whole: Option<bool>,
    /// The app may not need the body, and may have taken its files away.
    pub(super) is_optional: bool,
    pub(super) ended_at: Instant,
    pub(super) patience: Duration,
    client: Option<&'a Departure>,
}

impl<'a> Sending<'a> {
    pub(super) fn new(
        body: Option<BoxBody<'a>>,
        patience: Duration,
        client: Option<&'a Departure>,
    ) -> Self {
        Self {
            length: body.as_ref().map(|body| body.length()),
            start: Some(Bytes::new()),
            rest: body,
            unsent: nothing(),
            is_held: false,
            is_whole: None,
            is_optional: false,
            ended_at: Instant::now(),
            patience,
            client,
        }
    }

    /// Whether the app may get this request twice.
    pub(crate) fn is_safe(&self, request: &Request) -> bool {
        self.length.is_none() && request.method.is_safe()
    }

    /// Takes what is here of the body, so that it can go out with the head in one write.
    pub(super) fn take_start(&mut self) -> Result<(), Stop> {
        if let (Some(start), Some(body)) = (&mut self.start, &mut self.rest)
            && start.is_empty()
        {
            *start = body.ready_bytes()?;
        }
        self.rest.take_if(|body| body.has_ended());
        Ok(())
    }

    /// For a request that has to wait: only by reading is it noticed that its client has left.
    /// Resolves only if the body fails. Cancel-safe.
    pub(super) async fn read_ahead(&mut self) -> Stop {
        while let (Some(start), Some(body)) = (&mut self.start, &mut self.rest)
            && start.len() < MAX_KEPT
            && !body.has_ended()
        {
            match body.next().await {
                Ok(more) => *start = [&start[..], &more].concat().into(),
                Err(stop) => return stop,
            }
        }
        pending().await
    }

    /// The size of the body, if all of it is here.
    pub(super) fn size_at_hand(&self) -> Option<usize> {
        let start = self.start.as_ref().filter(|_| self.rest.is_none());
        start.map(Bytes::len)
    }

    pub(super) fn can_begin_anew(&self) -> bool {
        self.start.is_some()
    }

    /// Makes the first write, and gives its size if that was all that there is to send for now.
    /// If it fails, none of the request has left.
    pub(super) async fn begin(
        &mut self,
        writer: &mut Writer,
        head: Vec<u8>,
        is_held: bool,
    ) -> std::io::Result<Option<usize>> {
        (self.is_held, self.is_whole) = (is_held, None);
        match is_held {
            true => self.unsent = frame(head, Bytes::new(), false, false),
            false => self.load(head, self.start.clone().unwrap_or_default()),
        }
        let size = writer.write_buf(&mut self.unsent).await?;
        self.start
            .take_if(|start| !is_held && start.len() > MAX_KEPT);
        let is_all = !self.unsent.has_remaining() && (is_held || self.rest.is_none());
        if is_all {
            self.end(true);
        }
        Ok(is_all.then_some(size))
    }

    /// Lets a body that was held back follow its head.
    pub(super) fn release(&mut self) {
        let head = self.unsent.copy_to_bytes(self.unsent.remaining()).into();
        let start = self.start.take().unwrap_or_default();
        (self.is_held, self.is_whole) = (false, None);
        self.load(head, start);
    }

    fn load(&mut self, head: Vec<u8>, content: Bytes) {
        self.rest.take_if(|body| body.has_ended());
        let is_chunked = self.length == Some(Length::Unknown);
        self.unsent = frame(head, content, is_chunked, self.rest.is_none());
    }

    pub(super) fn is_whole(&self) -> bool {
        self.is_whole == Some(true)
    }

    pub(super) fn give_up(&mut self) {
        self.end(self.is_whole());
    }

    /// Whether the app may be waiting for the rest of a body that will not come.
    pub(super) fn was_cut_short(&self) -> bool {
        self.is_whole == Some(false)
    }

    fn end(&mut self, is_whole: bool) {
        (self.is_whole, self.ended_at) = (Some(is_whole), Instant::now());
        self.unsent = nothing();
        if !self.is_held && self.rest.take().is_some() {
            self.start = None;
        }
    }

    /// False if the app stopped taking the body. That is no error yet: its response may say why.
    async fn send_rest(&mut self, writer: &mut Writer) -> Result<bool, Stop> {
        loop {
            match socket::write(writer, &mut self.unsent, self.patience).await {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    return Err(timed_out(self.patience).into());
                }
                Err(_) => return Ok(false),
            }
            let Some(body) = self.rest.as_mut().filter(|_| !self.is_held) else {
                return Ok(true);
            };
            match body.next().await {
                Err(_) if self.is_optional => return Ok(false),
                content => self.load(Vec::new(), content?),
            }
            self.start = None;
        }
    }

    /// Waits for `read` while the body goes out. From the end of the body on, `deadline` runs and
    /// the client is watched, so that the app learns when it leaves. Cancel-safe.
    pub(super) async fn beside<T>(
        &mut self,
        writer: &mut Writer,
        mut read: Pin<&mut impl Future<Output = T>>,
        deadline: Deadline,
    ) -> Result<T, Stop> {
        if self.is_whole.is_none() {
            let is_whole = tokio::select! {
                biased;
                outcome = &mut read => {
                    self.ended_at = Instant::now();
                    return Ok(outcome);
                }
                is_whole = self.send_rest(writer) => is_whole?,
            };
            self.end(is_whole);
        }
        let (client, patience, ended_at) = (self.client, self.patience, self.ended_at);
        let client_left = async {
            match client {
                Some(departure) => departure.happened().await,
                None => pending().await,
            }
        };
        let late = async {
            let spent = match deadline {
                Deadline::AfterRequest => ended_at.elapsed(),
                Deadline::FromNow => Duration::ZERO,
                Deadline::Never => return pending().await,
            };
            sleep(patience.saturating_sub(spent)).await;
            timed_out(patience)
        };
        tokio::select! {
            biased;
            outcome = read => Ok(outcome),
            () = client_left => Err(Stop::ClientGone),
            rejection = late => Err(rejection.into()),
        }
    }
}

fn nothing() -> Frame {
    frame(Vec::new(), Bytes::new(), false, false)
}
