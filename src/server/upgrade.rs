//! Hands listening sockets from a running gateway to its successor.
//!
//! Each listener has a control socket that is named after its address. A successor connects there
//! and is sent both descriptors. The old gateway serves on until the successor says that it is
//! ready, so one that fails to start does no harm. Pingora's own hand-over has no such answer.

use std::io::{self, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::Duration;

use ring::digest::{SHA256, digest};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use rustix::process::geteuid;
use tokio::io::AsyncReadExt;
use tokio::time::sleep;

use crate::config::Address;

/// For the running gateway to answer.
const PATIENCE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(100);

const SOCKETS: u8 = b'S';
const HAS_CHILD: u8 = b'C';
const OTHER_USER: u8 = b'U';
const READY: u8 = b'R';

/// What a successor was given for one address.
pub(super) struct Inherited {
    pub(super) listener: OwnedFd,
    pub(super) control: UnixListener,
    pub(super) predecessor: Predecessor,
}

pub(super) struct Predecessor(UnixStream);

impl Predecessor {
    /// Tells it to stop accepting connections.
    pub(super) fn dismiss(mut self) {
        // If this fails, it has exited already.
        let _ = self.0.write_all(&[READY]);
    }
}

/// None if no gateway listens on the address. Blocks.
pub(super) fn inherit(address: &Address) -> io::Result<Option<Inherited>> {
    let Ok(stream) = UnixStream::connect_addr(&control_address(address)?) else {
        return Ok(None);
    };
    let owner = peer_user(&stream)?;
    if owner != geteuid().as_raw() {
        return Err(io::Error::other("the gateway there runs as another user"));
    }
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let (mut answer, mut extras) = ([0], RecvAncillaryBuffer::new(&mut space));
    let parts = &mut [IoSliceMut::new(&mut answer)];
    recvmsg(&stream, parts, &mut extras, RecvFlags::empty())
        .map_err(|error| io::Error::other(format!("the gateway there does not answer: {error}")))?;
    let mut descriptors = Vec::new();
    for extra in extras.drain() {
        if let RecvAncillaryMessage::ScmRights(sent) = extra {
            descriptors.extend(sent);
        }
    }
    for descriptor in &descriptors {
        fcntl_setfd(descriptor, FdFlags::CLOEXEC)?;
    }
    match (answer, <[OwnedFd; 2]>::try_from(descriptors)) {
        ([SOCKETS], Ok([listener, control])) => Ok(Some(Inherited {
            listener,
            control: control.into(),
            predecessor: Predecessor(stream),
        })),
        ([HAS_CHILD], _) => Err(io::Error::other(
            "the gateway there runs the app, which would end with it; start the app by itself",
        )),
        _ => Err(io::Error::other("the gateway there did not hand it over")),
    }
}

/// For a listener that this process has just bound, which no other can then be serving.
pub(super) fn open_control(address: &Address) -> io::Result<UnixListener> {
    let name = control_address(address)?;
    if let Some(leftover) = name.as_pathname() {
        let _ = std::fs::remove_file(leftover);
    }
    UnixListener::bind_addr(&name)
}

/// Resolves once a successor has the listener and is ready.
pub(super) async fn hand_over(
    control: UnixListener,
    listener: impl AsFd,
    has_child: bool,
) -> io::Result<()> {
    control.set_nonblocking(true)?;
    let control = tokio::net::UnixListener::from_std(control)?;
    // One successor at a time: a second one waits, and then takes over from the first.
    loop {
        let Ok((mut successor, _)) = control.accept().await else {
            sleep(PAUSE).await;
            continue;
        };
        let user = successor.peer_cred().map(|peer| peer.uid());
        let answer = match user.is_ok_and(|user| user == geteuid().as_raw()) {
            false => OTHER_USER,
            true if has_child => HAS_CHILD,
            true => SOCKETS,
        };
        let descriptors = [listener.as_fd(), control.as_fd()];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
        let mut extras = SendAncillaryBuffer::new(&mut space);
        if answer == SOCKETS {
            extras.push(SendAncillaryMessage::ScmRights(&descriptors));
        }
        let sent = sendmsg(
            &successor,
            &[IoSlice::new(&[answer])],
            &mut extras,
            SendFlags::empty(),
        );
        if sent.is_ok() && answer == SOCKETS {
            match successor.read_u8().await {
                Ok(READY) => return Ok(()),
                _ => tracing::warn!("a new gateway did not start, so this one goes on"),
            }
        }
    }
}

fn peer_user(stream: &UnixStream) -> io::Result<u32> {
    // Only tokio asks for this in the same way on every system.
    stream.set_nonblocking(true)?;
    let peer = tokio::net::UnixStream::from_std(stream.try_clone()?)?.peer_cred();
    stream.set_nonblocking(false)?;
    Ok(peer?.uid())
}

fn control_address(address: &Address) -> io::Result<SocketAddr> {
    // A hash, since a socket's name may have only about 100 bytes.
    let hash = digest(&SHA256, address.to_string().as_bytes());
    let name = format!("spoolgate-{:.24}", hex::encode(hash));
    // An abstract name needs no folder, and goes with its last descriptor.
    #[cfg(target_os = "linux")]
    return <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name);
    #[cfg(not(target_os = "linux"))]
    return SocketAddr::from_pathname(std::env::temp_dir().join(name));
}
