//! The client's side of a request, as two halves that work at once.
//!
//! The reading half is a `Body`, which goes down the stages. The writing half is the `Responder`,
//! which stays with the connection. `http1` and `http2` make the halves for their protocols.

mod body;
mod frames;
pub(crate) mod http1;
pub(crate) mod http2;
pub(crate) mod proxy_protocol;
pub(crate) mod respond;
mod sensor;
pub(crate) mod shedding;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use pingora_core::protocols::SocketDigest;
use tokio::sync::SetOnce;

use crate::base::departure::Departure;
use crate::net::message::request::Request;

/// Longer than the 60 s for which load balancers keep idle connections, so that they close first.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
/// How long a client may leave a response unread.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
/// Many clients read the response only after they have sent everything, and closing on unread
/// bytes resets the connection. So the rest of a refused body is discarded, within these budgets.
const DRAIN_TIME: Duration = Duration::from_secs(30);
const DRAIN_SILENCE: Duration = Duration::from_secs(5);

/// What the reading half tells the writing half, and the stages.
#[derive(Default)]
pub(crate) struct Progress {
    /// Set by the body's first read, which is the moment for a `100 Continue`.
    body_wanted: SetOnce<()>,
    is_read_to_its_end: AtomicBool,
    pub(crate) departure: Departure,
}

impl Progress {
    fn want_body(&self) {
        if !self.body_wanted.initialized() {
            let _ = self.body_wanted.set(());
        }
    }

    fn is_read(&self) -> bool {
        self.is_read_to_its_end.load(Relaxed)
    }

    fn set_read(&self, is_read: bool) {
        self.is_read_to_its_end.store(is_read, Relaxed);
    }
}

/// Who is at the other end of a connection.
#[derive(Clone, Copy, Default)]
pub(crate) struct Peer {
    address: Option<std::net::IpAddr>,
    is_tls: bool,
}

impl Peer {
    pub(crate) fn new(socket: Option<&SocketDigest>, is_tls: bool) -> Self {
        let address = socket.and_then(|socket| socket.peer_addr()?.as_inet());
        let address = address.map(|address| address.ip().to_canonical());
        Self { address, is_tls }
    }

    fn sign(self, request: &mut Request) {
        (request.address, request.is_tls) = (self.address, self.is_tls);
    }
}
