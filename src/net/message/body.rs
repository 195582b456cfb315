//! Bytes that come in pieces: a client's body, stored files, a download or the app's answer.

use std::convert::Infallible;
use std::future::pending;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{FutureExt, TryStreamExt};

use crate::base::reject::{Rejection, Stop};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Length {
    #[default]
    NoBody,
    /// Never 0.
    Declared(u64),
    Unknown,
}

impl Length {
    pub(crate) fn of(size: u64) -> Self {
        match size {
            0 => Self::NoBody,
            size => Self::Declared(size),
        }
    }

    pub(crate) fn declared(self) -> Option<u64> {
        match self {
            Self::Declared(length) => Some(length),
            Self::NoBody | Self::Unknown => None,
        }
    }
}

pub(crate) type BoxBody<'a> = Box<dyn Body + 'a>;

#[async_trait]
pub(crate) trait Body: Send {
    /// The length of the whole body, however much of it has been read.
    fn length(&self) -> Length;

    /// The next bytes. They are empty only if the body has now ended. A body that breaks off gives
    /// an error and never ends. Dropping this future loses no bytes.
    async fn next(&mut self) -> Result<Bytes, Stop>;

    /// Whether [`Self::next`] has given the last bytes.
    fn has_ended(&self) -> bool;

    /// For the body of a response: runs while the client is slow to take the last bytes given.
    /// Dropping this future loses no bytes.
    async fn run_ahead(&mut self) -> Infallible {
        pending().await
    }

    /// For the body of a response: its client has stopped reading, and is still sending.
    fn client_stalled(&mut self) {}

    /// Called in place of a plain drop once the body has ended.
    fn finish(self: Box<Self>) {}

    /// The next bytes if they are here already, and else none.
    fn ready_bytes(&mut self) -> Result<Bytes, Stop> {
        match self.has_ended() {
            true => Ok(Bytes::new()),
            false => self.next().now_or_never().unwrap_or(Ok(Bytes::new())),
        }
    }
}

/// A body that is all in memory.
pub(crate) struct WholeBody {
    length: Length,
    bytes: Bytes,
}

impl WholeBody {
    pub(crate) fn boxed(bytes: Bytes) -> BoxBody<'static> {
        let length = Length::of(bytes.len() as u64);
        Box::new(Self { length, bytes })
    }
}

#[async_trait]
impl Body for WholeBody {
    fn length(&self) -> Length {
        self.length
    }

    async fn next(&mut self) -> Result<Bytes, Stop> {
        Ok(std::mem::take(&mut self.bytes))
    }

    fn has_ended(&self) -> bool {
        self.bytes.is_empty()
    }
}

/// A body of known size that is read from storage.
pub(crate) struct StoredBody {
    chunks: BoxStream<'static, Result<Bytes, Rejection>>,
    size: u64,
    unread: u64,
    cut_short: fn() -> Rejection,
}

impl StoredBody {
    /// `cut_short` makes the error for chunks that end before `size`.
    pub(crate) fn boxed(
        chunks: BoxStream<'static, Result<Bytes, Rejection>>,
        size: u64,
        cut_short: fn() -> Rejection,
    ) -> BoxBody<'static> {
        Box::new(Self {
            chunks,
            size,
            unread: size,
            cut_short,
        })
    }
}

#[async_trait]
impl Body for StoredBody {
    fn length(&self) -> Length {
        Length::of(self.size)
    }

    async fn next(&mut self) -> Result<Bytes, Stop> {
        let mut chunk = Bytes::new();
        while chunk.is_empty() && !self.has_ended() {
            chunk = self.chunks.try_next().await?.ok_or_else(self.cut_short)?;
        }
        // A file that has grown must not spill into the next message on the connection.
        chunk.truncate(usize::try_from(self.unread).unwrap_or(usize::MAX));
        self.unread -= chunk.len() as u64;
        Ok(chunk)
    }

    fn has_ended(&self) -> bool {
        self.unread == 0
    }
}
