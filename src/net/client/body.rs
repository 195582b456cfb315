//! The reading half of an HTTP/1 connection.
//!
//! A request's body owns the socket's reader until it ends or is dropped, and then sends it back.

use std::convert::Infallible;
use std::future::pending;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::{DRAIN_SILENCE, DRAIN_TIME, Progress};
use crate::base::reject::{Code, Stop};
use crate::net::http1::framing::{Broken, Decoder};
use crate::net::http1::request::MAX_HEAD;
use crate::net::http1::socket::Reader;
use crate::net::message::body::{Body, BoxBody, Length};

pub(crate) struct ReadingHalf {
    reader: Option<Reader>,
    returning: Option<oneshot::Receiver<Reader>>,
}

struct ClientBody<'a> {
    loan: Option<(Reader, oneshot::Sender<Reader>)>,
    decoder: Decoder,
    length: Length,
    progress: &'a Progress,
}

impl ReadingHalf {
    pub(super) fn new(reader: Reader) -> Self {
        Self {
            reader: Some(reader),
            returning: None,
        }
    }

    /// The body that comes next on the connection, if the request has one.
    pub(super) fn lend<'a>(
        &mut self,
        length: Length,
        progress: &'a Progress,
    ) -> Option<BoxBody<'a>> {
        progress.set_read(length == Length::NoBody);
        let decoder = match length {
            Length::NoBody => return None,
            Length::Declared(length) => Decoder::counted(length),
            Length::Unknown => Decoder::chunked(),
        };
        let (way_back, returning) = oneshot::channel();
        self.returning = Some(returning);
        Some(Box::new(ClientBody {
            loan: Some((self.reader.take()?, way_back)),
            decoder,
            length,
            progress,
        }))
    }

    /// Waits until no body has the reader. Cancel-safe.
    pub(super) async fn reader(&mut self) -> Option<&mut Reader> {
        if let Some(returning) = &mut self.returning {
            self.reader = returning.await.ok();
            self.returning = None;
        }
        self.reader.as_mut()
    }

    pub(super) async fn into_reader(mut self) -> Option<Reader> {
        self.reader().await;
        self.reader
    }

    /// Runs while a request is served. Once its body is read, this notices if the client leaves.
    /// If the body is given up, this discards the rest, so that the client gets to its answer.
    pub(crate) async fn watch(&mut self, progress: &Progress) -> Infallible {
        match self.reader().await {
            Some(reader) if progress.is_read() => {
                // What arrives is the next request. A client that sends much of it has to wait.
                while reader.unread.len() <= MAX_HEAD {
                    if !reader.fill().await.unwrap_or(false) {
                        progress.departure.announce();
                        break;
                    }
                }
            }
            Some(reader) => {
                let has_left = discard(reader).await;
                if has_left {
                    progress.departure.announce();
                }
            }
            None => {}
        }
        pending().await
    }
}

/// Reads until the end of the stream, a silence or the end of the time for a drain. True if the
/// stream has ended.
pub(super) async fn discard(reader: &mut Reader) -> bool {
    let until_silence = async {
        loop {
            reader.unread = Bytes::new();
            match timeout(DRAIN_SILENCE, reader.fill()).await {
                Ok(Ok(true)) => {}
                outcome => return outcome.is_ok(),
            }
        }
    };
    timeout(DRAIN_TIME, until_silence).await.unwrap_or(false)
}

#[async_trait]
impl Body for ClientBody<'_> {
    fn length(&self) -> Length {
        self.length
    }

    async fn next(&mut self) -> Result<Bytes, Stop> {
        let Some((reader, _)) = &mut self.loan else {
            return Ok(Bytes::new());
        };
        self.progress.want_body();
        let content = reader.content(&mut self.decoder).await.map_err(refusal)?;
        if self.has_ended() {
            self.progress.set_read(true);
            self.return_reader();
        }
        Ok(content)
    }

    fn has_ended(&self) -> bool {
        self.decoder.has_ended()
    }
}

impl ClientBody<'_> {
    fn return_reader(&mut self) {
        if let Some((reader, way_back)) = self.loan.take() {
            let _ = way_back.send(reader);
        }
    }
}

impl Drop for ClientBody<'_> {
    fn drop(&mut self) {
        self.return_reader();
    }
}

fn refusal(broken: Broken) -> Stop {
    let detail = match broken {
        Broken::MalformedChunk => "The chunked framing of the request body is malformed.",
        Broken::TooMuchFraming => "The request body has far more chunk framing than content.",
        Broken::CutShort => return Stop::ClientGone,
    };
    Code::BadRequest.because(detail).into()
}
