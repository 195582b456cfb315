//! Listening sockets: bound, or taken over from a running gateway.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use pingora_core::protocols::l4::listener::Listener;
use pingora_core::tls::TlsAcceptor;

use super::tls::Certificates;
use super::upgrade::{self, Predecessor};
use super::{Error, cannot};
use crate::config::{Address, Config};

/// The system lowers this to its own limit.
const BACKLOG: i32 = 65535;

#[derive(Default)]
pub(super) struct Sockets {
    pub(super) public: Vec<Socket>,
    pub(super) admin: Option<Socket>,
    pub(super) predecessors: Vec<Predecessor>,
    pub(super) files: SocketFiles,
    /// They are this process's to remove only once it has started.
    pub(super) inherited_files: Vec<PathBuf>,
}

pub(super) struct Socket {
    pub(super) listener: Listener,
    pub(super) url: String,
    pub(super) tls: Option<TlsAcceptor>,
    /// Where a successor asks for the listener, and a second descriptor of it to give.
    pub(super) control: Option<(UnixListener, OwnedFd)>,
}

/// Removes the files of Unix sockets on drop.
#[derive(Default)]
pub(super) struct SocketFiles(Vec<(PathBuf, Option<Identity>)>);

/// A file's inode and time of creation; a successor's socket may be given the same inode.
type Identity = (u64, i64, i64);

impl Sockets {
    /// Blocks.
    pub(super) fn open(
        config: &Config,
        certificates: &Certificates,
        is_upgrade: bool,
    ) -> Result<Self, Error> {
        let mut sockets = Self::default();
        let plain = config.listen.iter().map(|address| (address, None));
        let secure = config.tls.iter().flat_map(|tls| &tls.listen);
        for (address, tls) in plain.chain(secure.map(|address| (address, Some(certificates)))) {
            let tls = tls.map(Certificates::settings).transpose()?;
            let socket = sockets.add(address, tls.map(|it| it.build().acceptor), is_upgrade)?;
            sockets.public.push(socket);
        }
        // A gateway that has only its admin address in common with this one is another gateway.
        let has_predecessor = !sockets.predecessors.is_empty();
        if is_upgrade && !has_predecessor {
            tracing::warn!(
                "--upgrade found no gateway on these addresses, so this is a plain start"
            );
        }
        if let Some(address) = &config.admin {
            sockets.admin = Some(sockets.add(address, None, has_predecessor)?);
        }
        Ok(sockets)
    }

    fn add(
        &mut self,
        address: &Address,
        tls: Option<TlsAcceptor>,
        may_inherit: bool,
    ) -> Result<Socket, Error> {
        let inherited = may_inherit.then(|| upgrade::inherit(address)).transpose();
        let inherited = inherited.map_err(cannot(format!("take over {address}")))?;
        let cannot_listen = || cannot(format!("listen on {address}"));
        let (descriptor, control) = match inherited.flatten() {
            Some(inherited) => {
                self.predecessors.push(inherited.predecessor);
                if let Address::Unix(path) = address {
                    self.inherited_files.push(path.clone());
                }
                (inherited.listener, Some(inherited.control))
            }
            None => (
                self.bind(address).map_err(cannot_listen())?,
                open_control(address),
            ),
        };
        socket(address, descriptor, control, tls).map_err(cannot_listen())
    }

    fn bind(&mut self, address: &Address) -> io::Result<OwnedFd> {
        let descriptor: OwnedFd = match address {
            Address::Tcp(address) => TcpListener::bind(address)?.into(),
            Address::Unix(path) => {
                let listener = bind_unix(path)?;
                self.files.add(path.clone());
                fs::set_permissions(path, Permissions::from_mode(0o666))?;
                listener.into()
            }
        };
        rustix::net::listen(&descriptor, BACKLOG)?;
        Ok(descriptor)
    }
}

fn open_control(address: &Address) -> Option<UnixListener> {
    // Port 0 names no listener that a successor could ask for.
    let control = (!address.is_ephemeral()).then(|| upgrade::open_control(address))?;
    let warn =
        |error: &_| tracing::warn!("--upgrade will not be able to take over {address}: {error}");
    control.inspect_err(warn).ok()
}

fn socket(
    address: &Address,
    descriptor: OwnedFd,
    control: Option<UnixListener>,
    tls: Option<TlsAcceptor>,
) -> io::Result<Socket> {
    rustix::io::ioctl_fionbio(&descriptor, true)?;
    let control = control.zip(Some(descriptor.try_clone()?));
    let (listener, url) = match address {
        Address::Tcp(_) => {
            let listener = tokio::net::TcpListener::from_std(descriptor.into())?;
            let scheme = if tls.is_some() { "https" } else { "http" };
            let url = format!("{scheme}://{}", listener.local_addr()?);
            (listener.into(), url)
        }
        Address::Unix(_) => {
            let listener = tokio::net::UnixListener::from_std(descriptor.into())?;
            (listener.into(), address.to_string())
        }
    };
    Ok(Socket {
        listener,
        url,
        tls,
        control,
    })
}

fn bind_unix(path: &Path) -> io::Result<UnixListener> {
    let is_socket = path
        .symlink_metadata()
        .is_ok_and(|it| it.file_type().is_socket());
    let is_dead =
        || UnixStream::connect(path).is_err_and(|e| e.kind() == ErrorKind::ConnectionRefused);
    if is_socket && is_dead() {
        fs::remove_file(path)?;
    }
    UnixListener::bind(path)
}

impl SocketFiles {
    pub(super) fn add(&mut self, path: PathBuf) {
        let identity = identity(&path);
        self.0.push((path, identity));
    }

    /// For a gateway whose successor now listens on them.
    pub(super) fn leave_in_place(&mut self) {
        self.0.clear();
    }
}

fn identity(path: &Path) -> Option<Identity> {
    let file = path.symlink_metadata().ok()?;
    Some((file.ino(), file.mtime(), file.mtime_nsec()))
}

impl Drop for SocketFiles {
    fn drop(&mut self) {
        for (path, _) in self.0.iter().filter(|(path, ours)| identity(path) == *ours) {
            let _ = fs::remove_file(path);
        }
    }
}
