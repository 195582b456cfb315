//! One request on one connection, up to the head of its response.

use std::io;
use std::pin::pin;
use std::time::Duration;

use http::header::EXPECT;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use tokio::time::timeout;

use super::pool::AppConnection;
use super::sending::{Deadline, Sending};
use super::unread::ONE_SEGMENT;
use crate::base::reject::Stop;
use crate::net::http1::request;
use crate::net::http1::response::{self, Incoming};
use crate::net::message::request::Request;
use crate::net::message::response::ResponseHead;

/// Tells the middleware that `Expect` is the gateway's own.
const OWN_EXPECT: HeaderName = HeaderName::from_static("spoolgate-expect");
/// A server also says `100 Continue` when the app only listens for a disconnect, and gunicorn says
/// it before it calls the app. The app's own word then follows at once.
const CONTINUE_GRACE: Duration = Duration::from_secs(1);

pub(super) struct Call<'c, 'a> {
    pub(super) request: &'c Request,
    pub(super) connection: &'c mut AppConnection,
    pub(super) sending: &'c mut Sending<'a>,
}

/// How a connection failed.
pub(super) struct Failure {
    pub(super) error: io::Error,
    /// It is certain that the app has seen nothing of the request, and all of it is still here.
    pub(super) is_unread: bool,
}

/// The outer error ends the request, whatever the connection does.
pub(super) type Outcome = Result<Result<Incoming, Failure>, Stop>;

impl Call<'_, '_> {
    /// A request that is `repeatable` on this connection needs no proof that it was not read.
    pub(super) async fn run(mut self, is_repeatable: bool) -> Outcome {
        self.sending.take_start()?;
        let mut head = request::to_bytes(self.request, self.sending.length);
        // A reset proves nothing once part of a request may have been read. So a request that
        // takes more than one segment begins with its head alone. The body waits until the app asks
        // for it, however long that takes: the connection may not even have been accepted yet.
        let size = self.sending.size_at_hand().map(|body| head.len() + body);
        let is_held =
            size.is_none_or(|size| size > ONE_SEGMENT) && self.connection.is_to_local_uvicorn();
        if is_held {
            head = request::to_bytes(&expecting_continue(self.request), self.sending.length);
        }
        let first = self.begin(head, is_held, !is_repeatable).await?;
        match first {
            Err(failure) => Ok(Err(failure)),
            Ok(first) => {
                if is_held {
                    self.sending.release();
                }
                self.finish(Some(first)).await
            }
        }
    }

    /// For a request with `Expect: 100-continue`. The body follows unless the app says in time that
    /// it can do without, in its response or in an interim one.
    pub(super) async fn run_on_demand(
        mut self,
        does_without: fn(&ResponseHead) -> bool,
    ) -> Outcome {
        self.sending.is_optional = true;
        let head = request::to_bytes(self.request, self.sending.length);
        let mut first = match self.begin(head, true, true).await? {
            Ok(first) => Some(first),
            Err(failure) => return Ok(Err(failure)),
        };
        let decides = move |head: &ResponseHead| !is_interim(head) || does_without(head);
        if first.take_if(|it| !decides(&it.head)).is_some()
            && let Ok(read) = timeout(CONTINUE_GRACE, self.head(decides)).await
        {
            match read? {
                Ok(incoming) => first = Some(incoming),
                Err(error) => return Ok(Err(self.failure(error, false))),
            }
        }
        if !first.as_ref().is_some_and(|it| does_without(&it.head)) {
            self.sending.release();
        }
        let hints = first.take_if(|it| is_interim(&it.head));
        Ok(self.finish(first).await?.map(|mut last| {
            // If the app fails, its server's own 500 does not repeat what the app has said.
            if let Some(hints) = hints.filter(|_| !does_without(&last.head)) {
                last.head.headers.extend(hints.head.headers);
            }
            last.keeps_alive = false;
            last
        }))
    }

    /// Sends the start, and waits for the first head of any kind.
    async fn begin(&mut self, head: Vec<u8>, is_held: bool, wants_proof: bool) -> Outcome {
        let mark = wants_proof.then(|| self.connection.mark()).transpose();
        let begun = async {
            let (mark, writer) = (mark?, &mut self.connection.writer);
            Ok((mark, self.sending.begin(writer, head, is_held).await?))
        };
        let (mark, written) = match begun.await {
            Ok(begun) => begun,
            Err(error) => return Ok(Err(self.failure(error, true))),
        };
        Ok(self.head(|_| true).await?.map_err(|error| {
            let was_one_segment = written.is_some_and(|size| size <= ONE_SEGMENT);
            let is_unread = self.connection.reader.unread.is_empty()
                && self.sending.can_begin_anew()
                && mark.is_some_and(|mark| mark.proves_unread(&error, was_one_segment));
            self.failure(error, is_unread)
        }))
    }

    /// Waits for the final head, unless that is the one that came first.
    async fn finish(&mut self, first: Option<Incoming>) -> Outcome {
        let read = match first.filter(|it| !is_interim(&it.head)) {
            Some(incoming) => Ok(incoming),
            None => self.head(|head| !is_interim(head)).await?,
        };
        if let (Ok(incoming), false) = (&read, self.connection.was_used()) {
            self.connection.note_server(&incoming.head);
        }
        Ok(read.map_err(|error| self.failure(error, false)))
    }

    /// The first head that `is_awaited`. The inner error is the connection's.
    async fn head(
        &mut self,
        is_awaited: impl Fn(&ResponseHead) -> bool,
    ) -> Result<io::Result<Incoming>, Stop> {
        let AppConnection { reader, writer, .. } = &mut *self.connection;
        let answers_head = self.request.method == Method::HEAD;
        let hints = self.request.hints.as_ref();
        let read = async {
            loop {
                let incoming = response::read(reader, answers_head).await?;
                if let Some(hints) = hints {
                    hints.pass_on(&incoming.head);
                }
                if is_awaited(&incoming.head) {
                    return Ok(incoming);
                }
            }
        };
        let deadline = Deadline::AfterRequest;
        self.sending.beside(writer, pin!(read), deadline).await
    }

    fn failure(&self, error: io::Error, is_unread: bool) -> Failure {
        match (self.connection.was_used(), is_unread) {
            (true, false) => self.connection.turned_out_closed(),
            (true, true) => self.connection.was_found_closed(),
            (false, _) => {}
        }
        Failure { error, is_unread }
    }
}

fn expecting_continue(request: &Request) -> Request {
    let mut request = request.clone();
    let expectation = HeaderValue::from_static("100-continue");
    request.headers.insert(OWN_EXPECT, expectation.clone());
    request.headers.insert(EXPECT, expectation);
    request
}

fn is_interim(head: &ResponseHead) -> bool {
    head.status.is_informational() && head.status != StatusCode::SWITCHING_PROTOCOLS
}
