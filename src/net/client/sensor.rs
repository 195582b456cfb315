//! Looks at an HTTP/2 connection from outside, for two things that Pingora lacks: a deadline for
//! heads, and time for queued responses to go out at shutdown.

use std::future::pending;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use pingora_core::protocols::raw_connect::ProxyDigest;
use pingora_core::protocols::{
    ALPN, GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl,
    Stream, TimingDigest, UniqueID, UniqueIDType,
};
use pingora_core::server::ShutdownWatch;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Instant, sleep};

use super::frames::Heads;
use crate::base::activity::Activity;
use crate::net::message::response::Duplex;

const SHUTDOWN_POLL: Duration = Duration::from_millis(200);

#[derive(Clone, Debug)]
pub(crate) struct Sensor(Arc<Mutex<Readings>>);

#[derive(Debug)]
struct Readings {
    heads: Heads,
    received: u64,
    /// The last write found the socket full.
    is_blocked: bool,
}

/// The stream that Pingora owns. It changes nothing, and only keeps the readings up to date.
struct SensedStream {
    stream: Box<dyn Duplex + Sync>,
    socket: Option<Arc<SocketDigest>>,
    sensor: Sensor,
}

impl Sensor {
    pub(crate) fn attach(
        stream: impl Duplex + Sync + 'static,
        socket: Option<Arc<SocketDigest>>,
    ) -> (Stream, Self) {
        let sensor = Self(Arc::new(Mutex::new(Readings {
            heads: Heads::new(),
            received: 0,
            is_blocked: false,
        })));
        (
            Box::new(SensedStream {
                stream: Box::new(stream),
                socket,
                sensor: sensor.clone(),
            }),
            sensor,
        )
    }

    /// Resolves when the preface or a head has been arriving for too long.
    pub(crate) async fn late_head(&self, deadline: Duration) {
        let unfinished = || self.0.lock().heads.unfinished();
        let (mut watched, mut since) = (unfinished(), Instant::now());
        while watched.is_none() || since.elapsed() < deadline {
            sleep(deadline / 4).await;
            let head = unfinished();
            if head != watched {
                (watched, since) = (head, Instant::now());
            }
        }
    }

    /// A request ends when its response is queued. This counts as one more while the queue is
    /// still going out, so that shutdown waits for it. Never resolves.
    pub(crate) async fn delay_shutdown(&self, requests: &Activity, mut stop: ShutdownWatch) {
        if stop.wait_for(|stopping| *stopping).await.is_err() {
            return pending().await;
        }
        let mut received = self.0.lock().received;
        loop {
            let is_at_work = {
                let readings = self.0.lock();
                std::mem::replace(&mut received, readings.received) < received
                    || readings.is_blocked
            };
            let _busy = is_at_work.then(|| requests.begin());
            sleep(SHUTDOWN_POLL).await;
        }
    }
}

impl SensedStream {
    fn poll_out<T>(
        &mut self,
        write: impl FnOnce(Pin<&mut Box<dyn Duplex + Sync>>) -> Poll<T>,
    ) -> Poll<T> {
        let progress = write(Pin::new(&mut self.stream));
        self.sensor.0.lock().is_blocked = progress.is_pending();
        progress
    }
}

impl AsyncRead for SensedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buf))?;
        let fresh = buf.filled().get(before..).unwrap_or_default();
        let mut readings = self.sensor.0.lock();
        readings.received += fresh.len() as u64;
        readings.heads.push(fresh);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for SensedStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_out(|stream| stream.poll_write(cx, buf))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_out(|stream| stream.poll_write_vectored(cx, bufs))
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_out(|stream| stream.poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_out(|stream| stream.poll_shutdown(cx))
    }
}

#[async_trait]
impl Shutdown for SensedStream {
    async fn shutdown(&mut self) {
        let _ = AsyncWriteExt::shutdown(self).await;
    }
}

impl std::fmt::Debug for SensedStream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.sensor.fmt(f)
    }
}

impl UniqueID for SensedStream {
    fn id(&self) -> UniqueIDType {
        // Only Pingora's pools of outgoing connections use it.
        0
    }
}

impl Ssl for SensedStream {
    fn selected_alpn_proto(&self) -> Option<ALPN> {
        Some(ALPN::H2)
    }
}

impl GetSocketDigest for SensedStream {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        self.socket.clone()
    }
}

impl GetTimingDigest for SensedStream {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl GetProxyDigest for SensedStream {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl Peek for SensedStream {}
