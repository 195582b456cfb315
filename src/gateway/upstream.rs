//! A route's app servers: finding their addresses, checking them and choosing one.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::join_all;
use parking_lot::Mutex;
use pingora_core::protocols::l4::socket::SocketAddr;
use pingora_core::{ErrorType, OrErr};
use pingora_load_balancing::discovery::ServiceDiscovery;
use pingora_load_balancing::health_check::HealthCheck;
use pingora_load_balancing::selection::RoundRobin;
use pingora_load_balancing::{Backend, Backends, LoadBalancer};
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio::time::timeout;

use super::link::{Link, Pool};
use crate::base::reject::{Code, Rejection};
use crate::config::Address;
use crate::telemetry::metrics::METRICS;

const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_SERVERS: usize = 256;

pub(super) struct Upstream {
    resolver: Resolver,
    balancer: LoadBalancer<RoundRobin>,
}

impl Upstream {
    pub(super) fn new(addresses: &[Address]) -> Self {
        let known = addresses
            .iter()
            .map(|address| (address.clone(), Vec::new()));
        let resolver = Resolver(Arc::new(Mutex::new(known.collect())));
        let mut balancer = LoadBalancer::from_backends(Backends::new(Box::new(resolver.clone())));
        balancer.set_health_check(Box::new(Connects));
        Self { resolver, balancer }
    }

    /// Looks the host names up again.
    pub(super) async fn resolve(&self) {
        // Our resolver never fails.
        let _ = self.balancer.update().await;
    }

    pub(super) fn warn_of_unknown_names(&self) {
        for (address, _) in self
            .resolver
            .0
            .lock()
            .iter()
            .filter(|(_, servers)| servers.is_empty())
        {
            tracing::warn!(
                "the upstream {address} does not resolve yet; trying again from time to time"
            );
        }
    }

    pub(super) async fn check_health(&self) {
        let backends = self.balancer.backends();
        backends.run_health_check(true).await;
        self.report_health();
    }

    pub(super) fn report_health(&self) {
        let backends = self.balancer.backends();
        for (address, servers) in self.resolver.0.lock().iter() {
            let is_up = servers.iter().any(|server| backends.ready(server));
            METRICS.set_upstream_up(&address.to_string(), is_up);
        }
    }

    /// Tries the healthy servers in turn, and then the others, which may have come back since.
    pub(super) async fn connect(&self, pool: &Pool) -> Result<Box<Link>, Rejection> {
        // Most apps have one address, and choosing costs as much as routing does.
        let servers = self.balancer.backends().get_backend();
        if let (1, Some(Backend { addr, .. })) = (servers.len(), servers.first()) {
            return pool
                .open(addr.clone())
                .await
                .map_err(|error| unavailable(describe(addr, &error)));
        }
        let mut tried = Vec::new();
        let mut failure = None;
        loop {
            let pick = |sick_too: bool| {
                self.balancer
                    .select_with(b"", MAX_SERVERS, |server, is_healthy| {
                        (is_healthy || sick_too) && !tried.contains(&server.addr)
                    })
            };
            let Some(server) = pick(false).or_else(|| pick(true)) else {
                let failure = failure.unwrap_or_else(|| "no upstream name resolves".to_owned());
                return Err(unavailable(failure));
            };
            match pool.open(server.addr.clone()).await {
                Ok(link) => return Ok(link),
                Err(error) => failure = Some(describe(&server.addr, &error)),
            }
            tried.push(server.addr);
        }
    }
}

fn describe(server: &SocketAddr, error: &pingora_core::Error) -> String {
    format!("{server}: {}", error.root_cause())
}

pub(super) fn unavailable(cause: impl std::fmt::Display) -> Rejection {
    Code::UpstreamUnavailable
        .because("The app is not answering.")
        .cause(cause)
}

/// The servers that each configured address last stood for. They are kept when a look-up fails.
#[derive(Clone)]
struct Resolver(Arc<Mutex<HashMap<Address, Vec<Backend>>>>);

#[async_trait]
impl ServiceDiscovery for Resolver {
    async fn discover(&self) -> pingora_core::Result<(BTreeSet<Backend>, HashMap<u64, bool>)> {
        let addresses: Vec<_> = self.0.lock().keys().cloned().collect();
        let found = join_all(addresses.iter().map(look_up)).await;
        let mut known = self.0.lock();
        for (address, servers) in addresses.into_iter().zip(found) {
            known.extend(servers.map(|servers| (address, servers)));
        }
        Ok((known.values().flatten().cloned().collect(), HashMap::new()))
    }
}

async fn look_up(address: &Address) -> Option<Vec<Backend>> {
    let backend = |addr| Backend {
        addr,
        weight: 1,
        ext: http::Extensions::new(),
    };
    match address {
        Address::Unix(path) => {
            let socket = std::os::unix::net::SocketAddr::from_pathname(path).ok()?;
            Some(vec![backend(SocketAddr::Unix(socket))])
        }
        Address::Tcp(name) => {
            let found = timeout(CHECK_TIMEOUT, lookup_host(name)).await.ok()?.ok()?;
            Some(found.map(SocketAddr::Inet).map(backend).collect())
        }
    }
}

/// Healthy means that it takes a connection. No request is sent, so the app logs none.
struct Connects;

#[async_trait]
impl HealthCheck for Connects {
    async fn check(&self, server: &Backend) -> pingora_core::Result<()> {
        let connect = async {
            match &server.addr {
                SocketAddr::Inet(address) => TcpStream::connect(address).await.map(drop),
                SocketAddr::Unix(socket) => {
                    let path = socket.as_pathname().unwrap_or("".as_ref());
                    UnixStream::connect(path).await.map(drop)
                }
            }
        };
        let connected = timeout(CHECK_TIMEOUT, connect).await;
        let connected = connected.or_err(ErrorType::ConnectTimedout, "health check")?;
        connected.or_err(ErrorType::ConnectError, "health check")
    }

    fn backend_summary(&self, server: &Backend) -> String {
        format!("upstream {}", server.addr)
    }

    fn health_threshold(&self, _success: bool) -> usize {
        1
    }
}
