//! Listening sockets. They are bound here and handed to Pingora, which would retry a taken port for
//! half a minute and then panic.

use std::io::{self, ErrorKind};
use std::net::TcpListener;
use std::os::fd::{IntoRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pingora_core::apps::ServerApp;
use pingora_core::listeners::{L4BufferSettings, ListenerConfig, Listeners, TcpSocketOptions};
use pingora_core::protocols::TcpKeepalive;
use pingora_core::server::{Fds, ShutdownWatch};
use pingora_core::services::Service as _;
use pingora_core::services::listening::Service;

use super::tls::Certificate;
use super::{Error, cannot};
use crate::config::{Address, Config};

/// The gateway reads in large blocks and writes whole frames, so only TLS gains from buffers.
const TLS_READ_BUFFER: usize = 32 * 1024;
const TLS_WRITE_BUFFER: usize = 4 * 1024;

#[derive(Default)]
pub(super) struct Sockets {
    bound: Vec<Bound>,
    files: SocketFiles,
}

struct Bound {
    /// The name by which Pingora finds the descriptor.
    name: String,
    url: String,
    descriptor: OwnedFd,
    config: ListenerConfig,
}

/// Removes the files of Unix sockets on drop.
#[derive(Default)]
pub(super) struct SocketFiles(Vec<(PathBuf, Option<Identity>)>);

/// A file's inode and time of creation; a successor's socket may be given the same inode.
type Identity = (u64, i64, i64);

impl Sockets {
    pub(super) fn public(config: &Config, certificate: &Certificate) -> Result<Self, Error> {
        let mut sockets = Self::default();
        for address in &config.listen {
            sockets.bind(address, None)?;
        }
        for address in config.tls.iter().flat_map(|tls| &tls.listen) {
            sockets.bind(address, Some(certificate))?;
        }
        Ok(sockets)
    }

    pub(super) fn admin(config: &Config) -> Result<Self, Error> {
        let mut sockets = Self::default();
        if let Some(address) = &config.admin {
            sockets.bind(address, None)?;
        }
        Ok(sockets)
    }

    fn bind(&mut self, address: &Address, tls: Option<&Certificate>) -> Result<(), Error> {
        let scheme = if tls.is_some() { "https" } else { "http" };
        let bound = match address {
            Address::Tcp(address) => bind_tcp(address, scheme),
            Address::Unix(path) => {
                bind_unix(path).inspect(|_| self.files.0.push((path.clone(), identity(path))))
            }
        };
        let mut bound = bound.map_err(cannot(format!("listen on {address}")))?;
        let (read, write) = tls.map_or((0, 0), |_| (TLS_READ_BUFFER, TLS_WRITE_BUFFER));
        bound.config = bound.config.l4_buffer(L4BufferSettings::new(read, write));
        if let Some(certificate) = tls {
            bound.config = bound.config.tls(certificate.settings()?);
        }
        self.bound.push(bound);
        Ok(())
    }

    /// Accepts connections in the background until `stop`.
    pub(super) fn serve<A>(self, role: &str, app: A, stop: ShutdownWatch) -> SocketFiles
    where
        A: ServerApp + Send + Sync + 'static,
    {
        let (mut listeners, mut descriptors) = (Listeners::new(), Fds::new());
        for bound in self.bound {
            tracing::info!("{role} listening on {}", bound.url);
            listeners.add_listener(bound.config);
            descriptors.add(bound.name, bound.descriptor.into_raw_fd());
        }
        let mut service = Service::with_listeners(role.to_owned(), listeners, app);
        let descriptors = Some(Arc::new(descriptors.into()));
        tokio::spawn(async move { service.start_service(descriptors, stop, 1).await });
        self.files
    }
}

fn bind_tcp(address: &str, scheme: &str) -> io::Result<Bound> {
    let listener = TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    let name = listener.local_addr()?.to_string();
    // Streams and WebSockets may be silent for ever; this is how a dead peer of theirs is noticed.
    let mut options = TcpSocketOptions::default();
    options.tcp_keepalive = Some(TcpKeepalive {
        idle: Duration::from_secs(60),
        interval: Duration::from_secs(20),
        count: 6,
        #[cfg(target_os = "linux")]
        user_timeout: Duration::ZERO,
    });
    Ok(Bound {
        url: format!("{scheme}://{name}"),
        config: ListenerConfig::tcp(&name).tcp_socket_options(options),
        descriptor: listener.into(),
        name,
    })
}

fn bind_unix(path: &Path) -> io::Result<Bound> {
    let name = path
        .to_str()
        .ok_or_else(|| io::Error::other("the path is not UTF-8"))?;
    let is_socket = path
        .symlink_metadata()
        .is_ok_and(|it| it.file_type().is_socket());
    let is_dead =
        || UnixStream::connect(path).is_err_and(|e| e.kind() == ErrorKind::ConnectionRefused);
    if is_socket && is_dead() {
        std::fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    listener.set_nonblocking(true)?;
    Ok(Bound {
        name: name.to_owned(),
        url: format!("unix:{name}"),
        descriptor: listener.into(),
        config: ListenerConfig::uds(name),
    })
}

fn identity(path: &Path) -> Option<Identity> {
    let file = path.symlink_metadata().ok()?;
    Some((file.ino(), file.mtime(), file.mtime_nsec()))
}

impl Drop for SocketFiles {
    fn drop(&mut self) {
        for (path, _) in self.0.iter().filter(|(path, ours)| identity(path) == *ours) {
            let _ = std::fs::remove_file(path);
        }
    }
}
