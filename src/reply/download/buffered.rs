//! `buffer_response`: goes on taking the app's response while the client is slow to take it.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::future::pending;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use http::HeaderName;
use http::header::CONTENT_TYPE;

use crate::base::reject::Stop;
use crate::config::Policy;
use crate::net::message::body::{Body, BoxBody, Length};
use crate::net::message::headers;
use crate::net::message::response::{Content, Response, ResponseHead};
use crate::store::Spool;
use crate::store::disk::scratch::Scratch;

const BUFFERING: HeaderName = HeaderName::from_static("x-accel-buffering");
const IN_MEMORY: usize = 256 * 1024;
/// So that one endless response cannot take the whole spool from the uploads.
const ON_DISK: u64 = 1 << 30;
const READ_SIZE: u64 = 128 * 1024;
/// What a piece costs in memory beyond its bytes.
const PIECE_COST: usize = 64;

pub(crate) fn buffer<'a>(
    response: Response<'a>,
    policy: &Policy,
    spool: &'a Spool,
) -> Response<'a> {
    let is_wanted = policy.buffer_response && !response.is_own && !is_live(&response.head);
    let content = match response.content {
        Content::Streamed(start, app) if is_wanted => {
            Content::Streamed(start, Box::new(BufferedBody::new(app, spool)))
        }
        content => content,
    };
    Response {
        content,
        ..response
    }
}

fn is_live(head: &ResponseHead) -> bool {
    let media_type = headers::items(&head.headers, CONTENT_TYPE).next();
    let essence = media_type
        .and_then(|it| it.split(';').next())
        .map(str::trim);
    essence.is_some_and(|it| it.eq_ignore_ascii_case("text/event-stream"))
        || headers::lists(&head.headers, BUFFERING, "no")
}

/// The fields that hold bytes are in the order in which the client gets them.
struct BufferedBody<'a> {
    memory: VecDeque<Bytes>,
    memory_cost: usize,
    disk: Option<Overflow>,
    /// Taken from the app, and in neither place yet.
    in_hand: Bytes,
    /// None once the app has given all, or has failed.
    app: Option<BoxBody<'a>>,
    failure: Option<Stop>,
    /// None once it has had no room.
    spool: Option<&'a Spool>,
}

struct Overflow {
    file: Arc<Scratch>,
    written: u64,
    read: u64,
    /// The write of `in_hand`, which says if it succeeded. Kept here, so that it can be resumed.
    writing: Option<BoxFuture<'static, bool>>,
}

impl<'a> BufferedBody<'a> {
    fn new(app: BoxBody<'a>, spool: &'a Spool) -> Self {
        Self {
            memory: VecDeque::new(),
            memory_cost: 0,
            disk: None,
            in_hand: Bytes::new(),
            app: Some(app),
            failure: None,
            spool: Some(spool),
        }
    }

    /// Takes the app's next piece in hand. False if there is none. Cancel-safe.
    async fn take_from_app(&mut self) -> bool {
        let Some(app) = &mut self.app else {
            return false;
        };
        match app.next().await {
            Ok(piece) => self.in_hand = piece,
            Err(stop) => (self.app, self.failure) = (None, Some(stop)),
        }
        if let Some(app) = self.app.take_if(|app| app.has_ended()) {
            app.finish();
        }
        true
    }

    /// Puts away what is in hand. False if there is no room for it. Cancel-safe.
    async fn put_away(&mut self) -> bool {
        let cost = self.in_hand.len() + PIECE_COST;
        if self.disk.is_none() && self.memory_cost + cost <= IN_MEMORY {
            // Copied, so that it does not keep its block from the pool.
            self.memory.push_back(Bytes::copy_from_slice(&self.in_hand));
            (self.memory_cost, self.in_hand) = (self.memory_cost + cost, Bytes::new());
            return true;
        }
        let Some(spool) = self.spool else {
            return false;
        };
        let disk = self.disk.get_or_insert_with(|| Overflow {
            file: Arc::new(spool.scratch()),
            written: 0,
            read: 0,
            writing: None,
        });
        if disk.writing.is_none() && disk.written < ON_DISK {
            let write = disk.file.clone().append(vec![self.in_hand.clone()]);
            disk.writing = Some(write.map(|outcome| outcome.is_ok()).boxed());
        }
        self.finish_writing().await;
        self.in_hand.is_empty()
    }

    async fn finish_writing(&mut self) {
        let Some(disk) = &mut self.disk else {
            return;
        };
        if let Some(writing) = &mut disk.writing {
            match writing.await {
                true => disk.written += std::mem::take(&mut self.in_hand).len() as u64,
                false => self.spool = None,
            }
            disk.writing = None;
        }
    }

    /// None once the file has been read to its end, which also gives back its room.
    async fn read_from_disk(&mut self) -> Result<Option<Bytes>, Stop> {
        self.finish_writing().await;
        self.disk.take_if(|disk| disk.read == disk.written);
        let Some(disk) = &mut self.disk else {
            return Ok(None);
        };
        let (file, offset) = (disk.file.clone(), disk.read);
        let size = READ_SIZE.min(disk.written - offset);
        let piece = file.read_at(size, offset).await?;
        disk.read += size;
        Ok(Some(piece))
    }
}

#[async_trait]
impl Body for BufferedBody<'_> {
    fn length(&self) -> Length {
        Length::Unknown
    }

    async fn next(&mut self) -> Result<Bytes, Stop> {
        if let Some(piece) = self.memory.pop_front() {
            self.memory_cost -= piece.len() + PIECE_COST;
            return Ok(piece);
        }
        if let Some(piece) = self.read_from_disk().await? {
            return Ok(piece);
        }
        if self.in_hand.is_empty() {
            self.take_from_app().await;
        }
        match self.failure.take_if(|_| self.in_hand.is_empty()) {
            Some(stop) => Err(stop),
            None => Ok(std::mem::take(&mut self.in_hand)),
        }
    }

    fn has_ended(&self) -> bool {
        self.memory.is_empty()
            && self
                .disk
                .as_ref()
                .is_none_or(|disk| disk.read == disk.written)
            && self.in_hand.is_empty()
            && self.app.is_none()
            && self.failure.is_none()
    }

    async fn run_ahead(&mut self) -> Infallible {
        loop {
            let has_got_on = match self.in_hand.is_empty() {
                true => self.take_from_app().await,
                false => self.put_away().await,
            };
            if !has_got_on {
                return pending().await;
            }
        }
    }

    fn client_stalled(&mut self) {
        if let Some(app) = &mut self.app {
            app.client_stalled();
        }
    }
}
