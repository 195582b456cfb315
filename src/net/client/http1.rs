//! A client's HTTP/1 connection: its request heads, and what becomes of it after each response.

use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use http::header::{CONNECTION, CONTENT_LENGTH, DATE, TRANSFER_ENCODING};
use http::{HeaderValue, Version};
use pingora_core::protocols::http::date::get_cached_date;
use pingora_core::server::ShutdownWatch;
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::body::{ReadingHalf, discard};
use super::respond::{Responder, ResponseWriter};
use super::shedding::{IDLE_ENOUGH, Shedding};
use super::{KEEP_ALIVE, Peer, Progress, WRITE_TIMEOUT};
use crate::base::reject::Stop;
use crate::net::http1::request::{self, Incoming};
use crate::net::http1::socket::{self, Reader, Writer};
use crate::net::http1::{framing, response};
use crate::net::message::body::BoxBody;
use crate::net::message::headers;
use crate::net::message::response::{Duplex, ResponseHead};

pub(crate) struct Connection {
    reading: ReadingHalf,
    writing: WritingHalf,
    peer: Peer,
    head_timeout: Duration,
    was_used: bool,
    // These two last as long as the connection, because setting them up is costly for a request.
    idle: Pin<Box<Sleep>>,
    stopping: BoxFuture<'static, ()>,
}

pub(crate) struct WritingHalf {
    writer: Writer,
    stop: ShutdownWatch,
    shedding: Shedding,
    unsent_head: Vec<u8>,
    client_takes_chunks: bool,
    is_chunked: bool,
    keeps_alive: bool,
}

impl Connection {
    pub(crate) fn new(
        stream: impl Duplex + 'static,
        peer: Peer,
        head_timeout: Duration,
        stop: &ShutdownWatch,
        shedding: &Shedding,
    ) -> Self {
        let (reader, writer) = tokio::io::split(stream);
        let mut watch = stop.clone();
        Self {
            reading: ReadingHalf::new(Reader::new(reader)),
            writing: WritingHalf {
                writer: Box::new(writer),
                stop: stop.clone(),
                shedding: shedding.clone(),
                unsent_head: Vec::new(),
                client_takes_chunks: false,
                is_chunked: false,
                keeps_alive: false,
            },
            peer,
            head_timeout,
            was_used: false,
            idle: Box::pin(sleep(head_timeout)),
            stopping: async move { drop(watch.wait_for(|stopping| *stopping).await) }.boxed(),
        }
    }

    /// None if the client leaves or stays idle, or if the gateway stops before a request begins.
    pub(crate) async fn next_request(&mut self) -> Option<Incoming> {
        let reader = self.reading.reader().await?;
        // While clients are moved off, this one may have been promised that its connection stays.
        let is_moving = self.was_used && self.writing.shedding.is_demanded();
        let expired = async {
            self.idle.as_mut().await;
            if self.was_used {
                let shed = self.writing.shedding.demanded();
                let _ = Box::pin(timeout(KEEP_ALIVE - IDLE_ENOUGH, shed)).await;
            }
        };
        tokio::select! {
            biased;
            has_begun = request::begins(reader) => has_begun.then_some(())?,
            () = expired => return None,
            () = &mut self.stopping, if !is_moving => return None,
        }
        let mut incoming = request::read(reader, self.head_timeout).await?;
        self.peer.sign(&mut incoming.request);
        Some(incoming)
    }

    /// The request's body, its responder, and the reading half to watch in the meantime.
    pub(crate) fn halves<'a>(
        &'a mut self,
        Incoming { request, verdict }: &Incoming,
        progress: &'a Progress,
    ) -> (
        Option<BoxBody<'a>>,
        Responder<'a, &'a mut WritingHalf>,
        &'a mut ReadingHalf,
    ) {
        // After a refused head nobody knows where its body ends, so it never counts as read.
        let body = match verdict {
            Ok(()) => self.reading.lend(request.length, progress),
            Err(_) => None,
        };
        self.writing.client_takes_chunks = request.version == Version::HTTP_11;
        self.writing.keeps_alive = headers::keeps_alive(&request.headers, request.version);
        let responder = Responder::new(&mut self.writing, request, progress);
        (body, responder, &mut self.reading)
    }

    /// Ends a request that got its whole response. True if another may follow.
    pub(crate) async fn finish(&mut self, progress: &Progress) -> bool {
        if self.writing.keeps_alive {
            self.was_used = true;
            self.idle.as_mut().reset(Instant::now() + IDLE_ENOUGH);
            return true;
        }
        let _ = timeout(WRITE_TIMEOUT, self.writing.writer.shutdown()).await;
        if let Some(reader) = self.reading.reader().await.filter(|_| !progress.is_read()) {
            discard(reader).await;
        }
        false
    }

    /// Carries a WebSocket. Its bytes are no body, and count against no limit.
    pub(crate) async fn tunnel(self, mut app: Box<dyn Duplex>) {
        let Some(reader) = self.reading.into_reader().await else {
            return;
        };
        let mut client = reader.join(self.writing.writer);
        if let Err(error) = copy_bidirectional(&mut client, &mut app).await {
            tracing::debug!(%error, "a WebSocket ended abruptly");
        }
    }
}

impl ResponseWriter for &mut WritingHalf {
    async fn write_interim(&mut self, head: Vec<u8>) -> Result<(), Stop> {
        self.unsent_head = head;
        self.write(Bytes::new(), false).await
    }

    fn start(
        &mut self,
        mut head: ResponseHead,
        has_body: bool,
        is_request_read: bool,
    ) -> Result<(), Stop> {
        let needs_framing = has_body && !head.headers.contains_key(CONTENT_LENGTH);
        self.is_chunked = needs_framing && self.client_takes_chunks;
        let ends_by_closing = needs_framing && !self.is_chunked;
        let must_end = *self.stop.borrow() || self.shedding.is_demanded();
        self.keeps_alive &= is_request_read && !ends_by_closing && !must_end;
        if self.is_chunked {
            head.headers
                .insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        if !head.status.is_informational() {
            let connection = if self.keeps_alive {
                "keep-alive"
            } else {
                "close"
            };
            head.headers.insert(DATE, get_cached_date());
            head.headers
                .insert(CONNECTION, HeaderValue::from_static(connection));
        }
        self.unsent_head = response::to_bytes(&head);
        Ok(())
    }

    async fn write(&mut self, bytes: Bytes, is_last: bool) -> Result<(), Stop> {
        let head = std::mem::take(&mut self.unsent_head);
        let mut frame = framing::frame(head, bytes, self.is_chunked, is_last);
        let written = socket::write(&mut self.writer, &mut frame, WRITE_TIMEOUT).await;
        written.map_err(|_| Stop::ClientGone)
    }
}
