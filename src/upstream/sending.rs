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
use crate::http1::framing::{Frame, frame};
use crate::http1::socket::{self, Writer};
use crate::message::body::{BoxBody, Length};

pub(super) struct Sending<'a> {
    unsent: Frame,
    rest: Option<BoxBody<'a>>,
    /// None while the request is going out, and then whether the app took all of it.
    is_whole: Option<bool>,
    /// The app may not need the body, and may have taken its files away.
    pub(super) is_optional: bool,
    pub(super) ended_at: Instant,
    pub(super) patience: Duration,
    client: Option<&'a Departure>,
}

impl<'a> Sending<'a> {
    pub(super) fn new(patience: Duration, client: Option<&'a Departure>) -> Self {
        Self {
            unsent: frame(Vec::new(), Bytes::new(), false, true),
            rest: None,
            is_whole: None,
            is_optional: false,
            ended_at: Instant::now(),
            patience,
            client,
        }
    }

    /// Whatever is here of the body goes out with the head, in one write.
    pub(super) fn begin(
        &mut self,
        head: Vec<u8>,
        mut body: Option<BoxBody<'a>>,
    ) -> Result<(), Stop> {
        let start = body
            .as_mut()
            .map_or(Ok(Bytes::new()), |it| it.ready_bytes())?;
        (self.rest, self.is_whole) = (body, None);
        self.load(head, start);
        Ok(())
    }

    fn load(&mut self, head: Vec<u8>, content: Bytes) {
        let is_chunked = self
            .rest
            .as_ref()
            .is_some_and(|it| it.length() == Length::Unknown);
        self.rest.take_if(|body| body.has_ended());
        self.unsent = frame(head, content, is_chunked, self.rest.is_none());
    }

    /// If this fails, none of the request has left, and it can go out on another connection.
    pub(super) async fn first_write(&mut self, writer: &mut Writer) -> std::io::Result<()> {
        writer.write_buf(&mut self.unsent).await?;
        if !self.unsent.has_remaining() && self.rest.is_none() {
            self.end(true);
        }
        Ok(())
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
        self.rest = None;
        self.load(Vec::new(), Bytes::new());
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
            let Some(body) = &mut self.rest else {
                return Ok(true);
            };
            match body.next().await {
                Err(_) if self.is_optional => return Ok(false),
                content => self.load(Vec::new(), content?),
            }
        }
    }

    /// Waits for `read` while the body goes out. From the end of the body on, `deadline` runs and
    /// the client is watched, so that the app learns when it leaves. Cancel-safe.
    pub(super) async fn beside<T>(
        &mut self,
        writer: &mut Writer,
        mut read: Pin<&mut impl Future<Output = T>>,
        deadline: Option<Duration>,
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
        let client = self.client;
        let client_left = async {
            match client {
                Some(departure) => departure.happened().await,
                None => pending().await,
            }
        };
        let late = async {
            let Some(deadline) = deadline else {
                return pending().await;
            };
            sleep(deadline).await;
            timed_out(deadline)
        };
        tokio::select! {
            biased;
            outcome = read => Ok(outcome),
            () = client_left => Err(Stop::ClientGone),
            rejection = late => Err(rejection.into()),
        }
    }
}
