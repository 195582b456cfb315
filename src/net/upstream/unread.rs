//! Proof that a server closed a connection without reading the request on it.
//!
//! Only then may a POST be sent again. `docs/internals/architecture.md` lists the proofs.

use std::io::{self, ErrorKind};
use std::os::fd::RawFd;

use pingora_core::protocols::l4::ext::get_tcp_info;

/// On loopback a write of this size arrives as one segment, which a server reads whole or not at all.
pub(super) const ONE_SEGMENT: usize = 30 * 1024;
const ESTABLISHED: u8 = 1;

/// The state of a connection just before a request goes out.
pub(super) struct Mark {
    /// With the number of bytes that the server had acknowledged. None if the system does not say.
    tcp: Option<(RawFd, u64)>,
    is_local_uvicorn: bool,
}

impl Mark {
    /// Fails if the server has closed the connection, which the runtime may not have noticed yet.
    pub(super) fn new(tcp: Option<RawFd>, is_local_uvicorn: bool) -> io::Result<Self> {
        let info = tcp.and_then(|socket| Some((socket, get_tcp_info(socket).ok()?)));
        // Linux counts the handshake as one byte, and other systems give all zeros.
        let info = info.filter(|(_, info)| info.tcpi_bytes_acked > 0);
        if info
            .as_ref()
            .is_some_and(|(_, info)| info.tcpi_state != ESTABLISHED)
        {
            return Err(ErrorKind::BrokenPipe.into());
        }
        Ok(Self {
            tcp: info.map(|(socket, info)| (socket, info.tcpi_bytes_acked)),
            is_local_uvicorn,
        })
    }

    /// `error` ended the wait for a response of which no byte came. The socket must still be open.
    pub(super) fn proves_unread(&self, error: &io::Error, was_one_segment: bool) -> bool {
        match error.kind() {
            // A close acknowledges all that the server's kernel has received.
            ErrorKind::UnexpectedEof => self.tcp.is_some_and(|(socket, before)| {
                get_tcp_info(socket).is_ok_and(|now| now.tcpi_bytes_acked == before)
            }),
            // The kernel resets a connection that is closed with bytes unread. Other servers and
            // proxies may also ask for a reset after they have read a request, but uvicorn never does.
            ErrorKind::ConnectionReset => was_one_segment && self.is_local_uvicorn,
            _ => false,
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};
    use std::os::fd::AsRawFd;

    use super::*;

    /// `server` gets its end of the connection, and a way to make the request arrive.
    fn is_proven(
        is_local_uvicorn: bool,
        was_one_segment: bool,
        server: impl FnOnce(TcpStream, &dyn Fn()),
    ) -> bool {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mark = Mark::new(Some(client.as_raw_fd()), is_local_uvicorn).unwrap();
        server(listener.accept().unwrap().0, &|| {
            (&client).write_all(b"POST").unwrap()
        });
        let error = (&client).read_exact(&mut [0]).unwrap_err();
        mark.proves_unread(&error, was_one_segment)
    }

    #[test]
    fn a_close_before_the_request_came_is_proof_for_any_server() {
        assert!(is_proven(false, false, |server, send| {
            drop(server);
            send();
        }));
    }

    #[test]
    fn a_close_after_the_request_was_read_is_never_proof() {
        assert!(!is_proven(true, true, |mut server, send| {
            send();
            server.read_exact(&mut [0; 4]).unwrap();
        }));
    }

    #[test]
    fn a_reset_is_proof_only_for_one_segment_to_a_local_uvicorn() {
        let leave_unread = |server: TcpStream, send: &dyn Fn()| {
            send();
            server.peek(&mut [0]).unwrap();
        };
        assert!(is_proven(true, true, leave_unread));
        assert!(!is_proven(true, false, leave_unread));
        assert!(!is_proven(false, true, leave_unread));
    }
}
