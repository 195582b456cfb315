//! The writing half: sends a response, each piece as soon as it comes.

use std::pin::{Pin, pin};
use std::time::Duration;

use bytes::Bytes;
use http::{Method, StatusCode, Version};

use super::Progress;
use crate::base::deadline::within;
use crate::base::reject::Stop;
use crate::net::http1::response;
use crate::net::message::body::BoxBody;
use crate::net::message::hints::{self, Hints};
use crate::net::message::request::Request;
use crate::net::message::response::{Content, Duplex, Response, ResponseHead};

/// A client that takes nothing of a refusal for this long is taken to be busy sending.
const STALLED: Duration = Duration::from_secs(1);
/// For one request. The stages stand still while a hint is written, so all of them must fit into the
/// socket's buffers: the client may not read before it has sent its body.
const MAX_HINT_BYTES: usize = 32 * 1024;
const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";

/// How one protocol puts a response on the wire. Each call fails only if the client is gone.
pub(crate) trait ResponseWriter: Send {
    /// `head` is in the form of HTTP/1.1.
    fn write_interim(&mut self, head: Vec<u8>) -> impl Future<Output = Result<(), Stop>> + Send;

    /// The head may wait for the first [`Self::write`].
    fn start(
        &mut self,
        head: ResponseHead,
        has_body: bool,
        is_request_read: bool,
    ) -> Result<(), Stop>;

    fn write(
        &mut self,
        bytes: Bytes,
        is_last: bool,
    ) -> impl Future<Output = Result<(), Stop>> + Send;
}

pub(crate) struct Responder<'a, W> {
    writer: W,
    progress: &'a Progress,
    expects_continue: bool,
    hints: Option<hints::Receiver>,
    answers_head: bool,
    bytes_sent: u64,
}

/// What became of a response.
pub(crate) struct Sent {
    pub(crate) status: StatusCode,
    pub(crate) body_bytes: u64,
    pub(crate) outcome: Result<Ending, Stop>,
}

pub(crate) enum Ending {
    Answered,
    /// With the connection to the app.
    Upgraded(Box<dyn Duplex>),
}

impl<'a, W: ResponseWriter> Responder<'a, W> {
    pub(super) fn new(writer: W, request: &Request, progress: &'a Progress) -> Self {
        Self {
            writer,
            progress,
            expects_continue: request.expects_continue,
            hints: None,
            answers_head: request.method == Method::HEAD,
            bytes_sent: 0,
        }
    }

    /// The way for the app's early hints to this client. HTTP/1.0 has no interim responses, and
    /// Pingora sends none on HTTP/2.
    pub(crate) fn accept_hints(&mut self, request: &mut Request) {
        let is_possible = request.version == Version::HTTP_11;
        (request.hints, self.hints) = is_possible.then(Hints::channel).unzip();
    }

    /// Runs the stages, and sends the interim responses: the app's early hints, and the
    /// `100 Continue` that the client may be waiting for, as soon as a stage reads the body.
    pub(crate) async fn inviting<F: Future>(&mut self, mut stages: Pin<&mut F>) -> F::Output {
        let mut room = MAX_HINT_BYTES;
        loop {
            let (output, mut first) = tokio::select! {
                biased;
                output = &mut stages => (Some(output), None),
                _ = self.progress.body_wanted.wait(), if self.expects_continue => (None, None),
                Some(hint) = async { self.hints.as_mut()?.recv().await } => (None, Some(hint)),
            };
            // If a write fails, so does the next read or write.
            if self.expects_continue && self.progress.body_wanted.initialized() {
                self.expects_continue = false;
                let _ = self.writer.write_interim(CONTINUE.to_vec()).await;
            }
            while let Some(hint) = (first.take()).or_else(|| self.hints.as_mut()?.try_recv().ok()) {
                let head = response::to_bytes(&hint);
                if let Some(left) = room.checked_sub(head.len()) {
                    room = left;
                    let _ = self.writer.write_interim(head).await;
                }
            }
            if let Some(output) = output {
                return output;
            }
        }
    }

    pub(crate) async fn send(mut self, response: Response<'_>) -> Sent {
        let status = response.head.status;
        let outcome = self.send_all(response).await;
        Sent {
            status,
            body_bytes: self.bytes_sent,
            outcome,
        }
    }

    async fn send_all(
        &mut self,
        Response { head, content, .. }: Response<'_>,
    ) -> Result<Ending, Stop> {
        let has_body = head.allows_body() && !self.answers_head;
        let is_refusal = head.status.as_u16() >= 300;
        self.writer.start(head, has_body, self.progress.is_read())?;
        let (last, ending) = match content {
            Content::Upgraded(app) => (Bytes::new(), Ending::Upgraded(app)),
            _ if !has_body => (Bytes::new(), Ending::Answered),
            Content::Whole(bytes) => (bytes, Ending::Answered),
            Content::Streamed(start, rest) => {
                let stream = Box::pin(self.stream(start, rest, is_refusal));
                (stream.await?, Ending::Answered)
            }
        };
        self.write(last, true).await?;
        Ok(ending)
    }

    /// Sends all but the last bytes, and returns those. The body is finished before they go out,
    /// so that the client's next request finds the connection to the app in the pool.
    async fn stream(
        &mut self,
        mut chunk: Bytes,
        mut body: BoxBody<'_>,
        is_refusal: bool,
    ) -> Result<Bytes, Stop> {
        let progress = self.progress;
        while !body.has_ended() {
            let mut write = pin!(self.write(chunk, false));
            // A client that reads only after it has sent everything would never take a long refusal.
            let may_deadlock = is_refusal && !progress.is_read();
            let written = match may_deadlock {
                true => within(STALLED, pin!(beside(write.as_mut(), &mut body))).await,
                false => Some(beside(write.as_mut(), &mut body).await),
            };
            match written {
                Some(written) => written?,
                None => {
                    body.client_stalled();
                    beside(write, &mut body).await?;
                }
            }
            chunk = body.next().await?;
        }
        body.finish();
        Ok(chunk)
    }

    async fn write(&mut self, bytes: Bytes, is_last: bool) -> Result<(), Stop> {
        let size = bytes.len() as u64;
        self.writer.write(bytes, is_last).await?;
        self.bytes_sent += size;
        Ok(())
    }
}

/// Lets the body run ahead for as long as `write` has to wait.
async fn beside<F: Future>(write: Pin<&mut F>, body: &mut BoxBody<'_>) -> F::Output {
    tokio::select! {
        biased;
        written = write => written,
        never = async { body.run_ahead().await } => match never {},
    }
}
