//! The app's response, from its head on.

use std::pin::pin;
use std::time::Duration;

use async_trait::async_trait;
use bytes::{Bytes, BytesMut};
use http::header::{CONNECTION, UPGRADE};
use http::{HeaderValue, StatusCode};
use tokio::time::timeout;

use super::pool::AppConnection;
use super::sending::{Deadline, Sending};
use super::{timed_out, unavailable};
use crate::base::reject::Stop;
use crate::net::http1::framing::{Broken, Decoder};
use crate::net::http1::response::Incoming;
use crate::net::message::body::{Body, Length};
use crate::net::message::headers;
use crate::net::message::request::Request;
use crate::net::message::response::{Content, Response, ResponseHead};

/// The most that is spent on reading a response just to keep its connection.
const MAX_DISCARDED: usize = 64 * 1024;
const DISCARD_TIME: Duration = Duration::from_millis(20);

pub(crate) struct Answer<'a> {
    pub(crate) head: ResponseHead,
    /// What a stage has read of the body and put back, perhaps changed.
    pub(crate) start: Bytes,
    body: Box<AnswerBody<'a>>,
}

struct AnswerBody<'a> {
    connection: AppConnection,
    decoder: Decoder,
    sending: Sending<'a>,
    keeps_alive: bool,
    kept: Option<Box<dyn Send>>,
}

impl<'a> Answer<'a> {
    pub(super) fn new(incoming: Incoming, connection: AppConnection, sending: Sending<'a>) -> Self {
        let Incoming {
            head,
            decoder,
            keeps_alive,
        } = incoming;
        // After an unhandled exception, uvicorn closes the connection without saying so.
        let is_final = head.status.is_server_error() || head.status.is_informational();
        let body = AnswerBody {
            connection,
            decoder,
            sending,
            keeps_alive: keeps_alive && !is_final,
            kept: None,
        };
        let (start, body) = (Bytes::new(), Box::new(body));
        Self { head, start, body }
    }

    pub(crate) fn connection(&self) -> &AppConnection {
        &self.body.connection
    }

    /// The time since the request was sent.
    pub(crate) fn waited(&self) -> Duration {
        self.body.sending.ended_at.elapsed()
    }

    /// Holds on to something, such as the request's stored files, until the response is over.
    pub(crate) fn keeping(mut self, value: impl Send + 'static) -> Self {
        self.body.kept = Some(Box::new(value));
        self
    }

    /// The response for the client that sent `request`.
    pub(crate) fn into_response(self, request: &Request) -> Result<Response<'a>, Stop> {
        let Self {
            mut head,
            mut start,
            mut body,
        } = self;
        headers::remove_hop_by_hop(&mut head.headers);
        let content = if head.status == StatusCode::SWITCHING_PROTOCOLS {
            if !request.is_websocket {
                return Err(unavailable("the app switched protocols unasked").into());
            }
            head.headers
                .insert(CONNECTION, HeaderValue::from_static("Upgrade"));
            head.headers
                .insert(UPGRADE, HeaderValue::from_static("websocket"));
            let AppConnection { reader, writer, .. } = body.connection;
            Content::Upgraded(Box::new(reader.join(writer)))
        } else {
            if start.is_empty() {
                start = body.ready_bytes()?;
            }
            if body.has_ended() {
                body.finish();
                Content::Whole(start)
            } else {
                Content::Streamed(start, body)
            }
        };
        Ok(Response {
            head,
            content,
            is_own: false,
        })
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.body.has_ended()
    }

    /// Reads the body until it ends or passes `limit` bytes; [`Self::has_ended`] tells which.
    pub(crate) async fn read_up_to(&mut self, limit: usize) -> Result<Bytes, Stop> {
        let patience = self.body.sending.patience;
        let mut bytes = BytesMut::new();
        let read = async {
            while !self.has_ended() && bytes.len() <= limit {
                bytes.extend_from_slice(&self.body.next().await?);
            }
            Ok(bytes.freeze())
        };
        timeout(patience, read)
            .await
            .map_err(|_| timed_out(patience))?
    }

    /// Ends a response whose body is of no further interest, and keeps its connection if that is cheap.
    pub(crate) async fn discard(mut self) {
        if self.has_ended()
            || matches!(
                timeout(DISCARD_TIME, self.read_up_to(MAX_DISCARDED)).await,
                Ok(Ok(_))
            )
        {
            self.body.finish();
        }
    }

    /// Discards the body and gives the connection for one more request, unless the app closes it.
    pub(crate) async fn into_connection(mut self) -> Option<AppConnection> {
        self.read_up_to(MAX_DISCARDED).await.ok()?;
        let mut connection = self.body.into_idle_connection()?;
        connection.stays_open().await.then_some(connection)
    }
}

impl AnswerBody<'_> {
    fn into_idle_connection(self) -> Option<AppConnection> {
        let is_reusable = self.keeps_alive && self.has_ended() && self.sending.is_whole();
        let mut connection = self.connection;
        connection.becomes_idle();
        (is_reusable && connection.reader.unread.is_empty()).then_some(connection)
    }
}

#[async_trait]
impl Body for AnswerBody<'_> {
    /// The head has the app's own `Content-Length`, if there is one.
    fn length(&self) -> Length {
        Length::Unknown
    }

    /// An app that has the whole request may take any time, as an event stream does.
    async fn next(&mut self) -> Result<Bytes, Stop> {
        let AppConnection { reader, writer, .. } = &mut self.connection;
        let deadline = match self.sending.was_cut_short() {
            true => Deadline::FromNow,
            false => Deadline::Never,
        };
        let read = self
            .sending
            .beside(writer, pin!(reader.content(&mut self.decoder)), deadline)
            .await?;
        read.map_err(|broken| {
            Stop::from(unavailable(match broken {
                Broken::CutShort => "it closed the connection inside its response",
                Broken::MalformedChunk | Broken::TooMuchFraming => "its response has broken chunks",
            }))
        })
    }

    fn has_ended(&self) -> bool {
        self.decoder.has_ended()
    }

    fn client_stalled(&mut self) {
        self.sending.give_up();
    }

    fn finish(self: Box<Self>) {
        if let Some(connection) = self.into_idle_connection() {
            connection.release();
        }
    }
}
