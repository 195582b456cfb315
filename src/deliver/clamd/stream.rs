//! One `INSTREAM` command, on a connection of its own.
//!
//! The `clamav-client` crate does not serve. It returns on a failed write, and so loses the answer
//! with which clamd cuts off a stream that is too long. It also reads answers of any length.

use std::io;
use std::time::Duration;

use bytes::Buf;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;

use super::Failure;
use super::reply::{self, Verdict};
use crate::config::Address;

const MAX_CHUNK: usize = 256 * 1024;
const MAX_REPLY: u64 = 1024;

trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

pub(crate) struct Stream {
    socket: Box<dyn Socket>,
    /// For each step.
    patience: Duration,
    size: u64,
    broken: Option<io::Error>,
}

impl Stream {
    pub(super) async fn open(address: &Address, patience: Duration) -> Result<Self, Failure> {
        let open = async {
            let mut socket: Box<dyn Socket> = match address {
                Address::Unix(path) => Box::new(UnixStream::connect(path).await?),
                Address::Tcp(address) => {
                    let socket = TcpStream::connect(address).await?;
                    socket.set_nodelay(true)?;
                    Box::new(socket)
                }
            };
            socket.write_all(b"zINSTREAM\0").await?;
            Ok(socket)
        };
        let socket = within(patience, open).await;
        Ok(Self {
            socket: socket.map_err(|error| format!("cannot connect: {error}"))?,
            patience,
            size: 0,
            broken: None,
        })
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// False once clamd takes no more. [`Self::finish`] then says why.
    pub(crate) async fn send(&mut self, bytes: &[u8]) -> bool {
        self.size += bytes.len() as u64;
        for chunk in bytes.chunks(MAX_CHUNK) {
            self.write(chunk).await;
        }
        self.broken.is_none()
    }

    /// An empty chunk ends the stream.
    async fn write(&mut self, chunk: &[u8]) {
        if self.broken.is_none() {
            let length = (chunk.len() as u32).to_be_bytes();
            let mut framed = Buf::chain(length.as_slice(), chunk);
            let write = self.socket.write_all_buf(&mut framed);
            self.broken = within(self.patience, write).await.err();
        }
    }

    /// clamd's own word, whose `Clean` may be for bytes that it never read.
    pub(crate) async fn finish(mut self) -> Result<Verdict, Failure> {
        self.write(&[]).await;
        if let Some(error) = &self.broken
            && error.kind() == io::ErrorKind::TimedOut
        {
            return Err(format!("cannot send: {error}"));
        }
        let mut reader = BufReader::new(self.socket.take(MAX_REPLY));
        let mut reply = Vec::new();
        let read = within(self.patience, reader.read_until(0, &mut reply)).await;
        read.map_err(|error| format!("no answer: {error}"))?;
        match (reply::parse(&reply)?, self.broken) {
            (Verdict::Clean, Some(error)) => Err(format!("cannot send: {error}")),
            (verdict, _) => Ok(verdict),
        }
    }
}

async fn within<T>(patience: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let outcome = timeout(patience, work).await;
    outcome.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
}
