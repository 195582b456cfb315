//! A route's app servers: finding their addresses, checking them and choosing one.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use async_trait::async_trait;
use futures::future::join_all;
use parking_lot::Mutex;
use pingora_core::protocols::l4::socket::SocketAddr;
use pingora_load_balancing::discovery::ServiceDiscovery;
use pingora_load_balancing::selection::RoundRobin;
use pingora_load_balancing::{Backend, Backends, LoadBalancer};
use tokio::net::lookup_host;
use tokio::time::{sleep, timeout};

use super::health::{Check, Reported};
use super::in_words;
use super::pool::{AppConnection, Need, Pool};
use super::waiting::Line;
use crate::config::Address;
use crate::net::message::request::Target;
use crate::telemetry::metrics::METRICS;

const LOOK_UP_TIMEOUT: Duration = Duration::from_secs(2);
const START_POLL: Duration = Duration::from_millis(25);
const MAX_SERVERS: usize = 256;

pub(crate) struct Upstream {
    resolver: Resolver,
    balancer: LoadBalancer<RoundRobin>,
    pub(super) line: Line,
    /// The gateway has started the app, which has not listened yet.
    is_starting: Arc<AtomicBool>,
}

impl Upstream {
    pub(crate) fn new(addresses: &[Address], health_check: Option<&str>) -> Self {
        let known = addresses
            .iter()
            .map(|address| (address.clone(), Vec::new()));
        let resolver = Resolver(Arc::new(Mutex::new(known.collect())));
        let mut balancer = LoadBalancer::from_backends(Backends::new(Box::new(resolver.clone())));
        let is_starting = Arc::<AtomicBool>::default();
        balancer.set_health_check(Box::new(Check {
            path: health_check.and_then(Target::new),
            is_starting: is_starting.clone(),
        }));
        Self {
            resolver,
            balancer,
            line: Line::default(),
            is_starting,
        }
    }

    /// Counts the app as starting from now on. The future ends that, once the app listens.
    pub(crate) fn expect_start(self: Arc<Self>) -> impl Future<Output = ()> {
        self.is_starting.store(true, Relaxed);
        async move {
            while self.connect(Need::New).await.is_err() {
                sleep(START_POLL).await;
            }
            self.check_health().await;
            self.is_starting.store(false, Relaxed);
        }
    }

    pub(crate) fn stop_waiting(&self) {
        self.line.close();
    }

    pub(super) fn is_starting(&self) -> bool {
        self.is_starting.load(Relaxed)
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

    /// From the first server that gives one. The error says what the last one did.
    pub(super) async fn connect(&self, need: Need) -> Result<AppConnection, String> {
        let mut tried = Vec::new();
        let mut failure = None;
        while let Some(pool) = self.choose(&tried) {
            match pool.take(need).await {
                Ok(connection) => return Ok(connection),
                Err(error) => failure = Some(format!("{}: {}", pool.address, in_words(&error))),
            }
            tried.push(pool.address.clone());
        }
        Err(failure.unwrap_or_else(|| "no upstream name resolves".to_owned()))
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
    ext.insert(Reported::default());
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
            let found = timeout(LOOK_UP_TIMEOUT, lookup_host(name))
                .await
                .ok()?
                .ok()?;
            Some(found.map(SocketAddr::Inet).collect())
        }
    }
}
