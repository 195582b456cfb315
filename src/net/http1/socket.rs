//! The two halves of a connection. Each has one owner.

use std::future::poll_fn;
use std::io::{self, Cursor};
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::framing::{Broken, Decoder, Frame};
use crate::base::buffers::POOL;
use crate::base::deadline::within;
use crate::net::message::response::Duplex;

pub(crate) struct Reader {
    stream: Box<dyn AsyncRead + Send + Unpin>,
    /// Read from the stream, and not yet taken as a head or a body.
    pub(crate) unread: Bytes,
    /// An error that came right behind some bytes, and waits for the next read.
    failure: Option<io::Error>,
}

pub(crate) type Writer = Box<dyn AsyncWrite + Send + Unpin>;

impl Reader {
    pub(crate) fn new(stream: impl AsyncRead + Send + Unpin + 'static) -> Self {
        Self {
            stream: Box::new(stream),
            unread: Bytes::new(),
            failure: None,
        }
    }

    /// Waits for bytes and adds them to `unread`. False at the end of the stream. Cancel-safe.
    pub(crate) async fn fill(&mut self) -> io::Result<bool> {
        // What is left over must not keep its block from the pool while we wait.
        self.unread = Bytes::copy_from_slice(&self.unread);
        let fresh = poll_fn(|cx| self.poll_block(cx)).await?;
        let is_open = !fresh.is_empty();
        self.unread = match self.unread.is_empty() {
            true => fresh,
            false => [&self.unread[..], &fresh].concat().into(),
        };
        Ok(is_open)
    }

    /// As much as has come and fits in a block. TLS gives only one record for each read.
    fn poll_block(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Bytes>> {
        if let Some(failure) = self.failure.take() {
            return Poll::Ready(Err(failure));
        }
        let mut block = POOL.take();
        while let Some(room) = block.room() {
            match pin!(self.stream.read_buf(room)).poll(cx) {
                Poll::Ready(Ok(1..)) => continue,
                outcome if block.is_empty() => return outcome.map_ok(|_| Bytes::new()),
                Poll::Ready(outcome) => self.failure = outcome.err(),
                Poll::Pending => {}
            }
            break;
        }
        Poll::Ready(Ok(block.into_bytes()))
    }

    /// The next bytes of a body. They are empty only if it has ended. Cancel-safe.
    pub(crate) async fn content(&mut self, decoder: &mut Decoder) -> Result<Bytes, Broken> {
        loop {
            let content = decoder.decode(&mut self.unread)?;
            if self.unread.is_empty() {
                // Even an empty slice would keep its block.
                self.unread = Bytes::new();
            }
            if !content.is_empty() || decoder.has_ended() {
                return Ok(content);
            }
            if !self.fill().await.map_err(|_| Broken::CutShort)? {
                decoder.close()?;
            }
        }
    }

    /// Puts the halves together again, for a tunnel.
    pub(crate) fn join(self, writer: Writer) -> impl Duplex {
        let unread = Cursor::new(self.unread.to_vec());
        tokio::io::join(AsyncReadExt::chain(unread, self.stream), writer)
    }
}

/// Fails with `TimedOut` if the peer takes no bytes for `patience`. Cancel-safe.
pub(crate) async fn write(
    writer: &mut Writer,
    frame: &mut Frame,
    patience: Duration,
) -> io::Result<()> {
    let late = || Err(io::ErrorKind::TimedOut.into());
    while frame.has_remaining() {
        match within(patience, pin!(writer.write_buf(frame))).await {
            Some(Ok(0)) => return Err(io::ErrorKind::WriteZero.into()),
            Some(written) => drop(written?),
            None => return late(),
        }
    }
    within(patience, pin!(writer.flush()))
        .await
        .unwrap_or_else(late)
}
