//! A route's app servers: finding their addresses, checking them and choosing one.

use std::collections::{BTreeSet, HashMap};
use std::io;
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

use super::pool::{AppConnection, Pool};
use super::unavailable;
use crate::base::reject::Rejection;
use crate::config::Address;
use crate::telemetry::metrics::METRICS;

const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_SERVERS: usize = 256;

pub(crate) struct Upstream {
    resolver: Resolver,
    balancer: LoadBalancer<RoundRobin>,
}

impl Upstream {
    pub(crate) fn new(addresses: &[Address]) -> Self {
        let known = addresses
            .iter()
            .map(|address| (address.clone(), Vec::new()));
        let resolver = Resolver(Arc::new(Mutex::new(known.collect())));
        let mut balancer = LoadBalancer::from_backends(Backends::new(Box::new(resolver.clone())));
        balancer.set_health_check(Box::new(Connects));
        Self { resolver, balancer }
    }

    /// Looks the host names up again.
    pub(crate) async fn resolve(&self) {
        // Our resolver never fails.
        let _ = self.balancer.update().await;
    }

    pub(crate) fn warn_of_unknown_names(&self) {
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

    pub(crate) async fn check_health(&self) {
        let backends = self.balancer.backends();
        backends.run_health_check(true).await;
        self.report_health();
    }

    pub(crate) fn report_health(&self) {
        let backends = self.balancer.backends();
        for (address, servers) in self.resolver.0.lock().iter() {
            let is_up = servers.iter().any(|server| backends.ready(server));
            METRICS.set_upstream_up(&address.to_string(), is_up);
        }
    }

    pub(super) async fn connect(&self, is_repeatable: bool) -> Result<AppConnection, Rejection> {
        let take = |pool: Arc<Pool>| async move { pool.take(is_repeatable).await };
        self.first_to_connect(take).await
    }

    pub(super) async fn connect_anew(&self) -> Result<AppConnection, Rejection> {
        self.first_to_connect(|pool| async move { pool.connect().await })
            .await
    }

    async fn first_to_connect<F>(
        &self,
        connect: impl Fn(Arc<Pool>) -> F,
    ) -> Result<AppConnection, Rejection>
    where
        F: Future<Output = io::Result<AppConnection>>,
    {
        let mut tried = Vec::new();
        let mut failure = None;
        while let Some(pool) = self.choose(&tried) {
            match connect(pool.clone()).await {
                Ok(connection) => return Ok(connection),
                Err(error) => failure = Some(format!("{}: {error}", pool.address)),
            }
            tried.push(pool.address.clone());
        }
        Err(unavailable(
            failure.as_deref().unwrap_or("no upstream name resolves"),
        ))
    }

    /// The healthy servers in turn, and then the others, which may have come back since.
    fn choose(&self, tried: &[SocketAddr]) -> Option<Arc<Pool>> {
        let pool = |server: &Backend| server.ext.get::<Arc<Pool>>().cloned();
        // Most apps have one address, and choosing would cost as much as routing does.
        let servers = self.balancer.backends().get_backend();
        if servers.len() == 1 && tried.is_empty() {
            return servers.first().and_then(pool);
        }
        let pick = |sick_too: bool| {
            self.balancer
                .select_with(b"", MAX_SERVERS, |server, is_healthy| {
                    (is_healthy || sick_too) && !tried.contains(&server.addr)
                })
        };
        pool(&pick(false).or_else(|| pick(true))?)
    }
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
        for (address, found) in addresses.into_iter().zip(found) {
            let (Some(found), servers) = (found, known.entry(address).or_default()) else {
                continue;
            };
            // A server that stays keeps its connections.
            let kept = |addr: &SocketAddr| servers.iter().find(|it| it.addr == *addr).cloned();
            *servers = found
                .into_iter()
                .map(|addr| kept(&addr).unwrap_or_else(|| backend(addr)))
                .collect();
        }
        Ok((known.values().flatten().cloned().collect(), HashMap::new()))
    }
}

fn backend(addr: SocketAddr) -> Backend {
    let mut ext = http::Extensions::new();
    ext.insert(Pool::new(addr.clone()));
    Backend {
        addr,
        weight: 1,
        ext,
    }
}

async fn look_up(address: &Address) -> Option<Vec<SocketAddr>> {
    match address {
        Address::Unix(path) => {
            let socket = std::os::unix::net::SocketAddr::from_pathname(path).ok()?;
            Some(vec![SocketAddr::Unix(socket)])
        }
        Address::Tcp(name) => {
            let found = timeout(CHECK_TIMEOUT, lookup_host(name)).await.ok()?.ok()?;
            Some(found.map(SocketAddr::Inet).collect())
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
