//! One config, with the running state of its routes.

use std::collections::HashMap;
use std::sync::Arc;

use futures::future::join_all;
use http::Method;

use crate::admit::rate::RateLimiter;
use crate::admit::slots::UploadSlots;
use crate::base::departure::Departure;
use crate::base::keys::Keys;
use crate::config::{Address, Config, Route};
use crate::telemetry::metrics::{METRICS, RouteMetrics};
use crate::upstream::call::App;
use crate::upstream::servers::Upstream;

pub(crate) struct Snapshot {
    pub(crate) config: Arc<Config>,
    pub(crate) keys: Keys,
    /// One for each of `config.routes`.
    routes: Vec<ActiveRoute>,
    upstreams: HashMap<Vec<Address>, Arc<Upstream>>,
}

pub(crate) struct ActiveRoute {
    pub(crate) config: Route,
    pub(crate) rate: Arc<RateLimiter>,
    pub(crate) slots: Arc<UploadSlots>,
    pub(crate) metrics: RouteMetrics,
    upstream: Arc<Upstream>,
}

impl Snapshot {
    /// Takes over the counters and the upstreams of `previous`, where they still apply.
    pub(crate) async fn new(config: Config, keys: Keys, previous: Option<&Self>) -> Self {
        METRICS.reset_config(&config);
        let mut upstreams = HashMap::new();
        let mut routes = Vec::new();
        for route in &config.routes {
            let addresses = &route.policy.upstream;
            let upstream = upstreams.entry(addresses.clone()).or_insert_with(|| {
                let kept = previous.and_then(|it| it.upstreams.get(addresses).cloned());
                // The reset above took the health gauges of the upstreams that stay, too.
                let kept = kept.inspect(|upstream| upstream.report_health());
                kept.unwrap_or_else(|| Arc::new(Upstream::new(addresses)))
            });
            let kept = previous.and_then(|it| it.routes.iter().find(|old| old.is(route)));
            routes.push(ActiveRoute {
                config: route.clone(),
                rate: kept.map(|it| it.rate.clone()).unwrap_or_default(),
                slots: kept.map(|it| it.slots.clone()).unwrap_or_default(),
                metrics: METRICS.route(route),
                upstream: upstream.clone(),
            });
        }
        join_all(upstreams.values().map(|upstream| upstream.resolve())).await;
        for upstream in upstreams.values() {
            upstream.warn_of_unknown_names();
        }
        Self {
            config: Arc::new(config),
            keys,
            routes,
            upstreams,
        }
    }

    pub(crate) async fn refresh_upstreams(&self) {
        let refreshes = self.upstreams.values().map(|upstream| async {
            upstream.resolve().await;
            upstream.check_health().await;
        });
        join_all(refreshes).await;
    }

    pub(crate) fn route(&self, method: &Method, host: &str, path: &str) -> &ActiveRoute {
        &self.routes[self.config.router.find(method, host, path)]
    }
}

impl ActiveRoute {
    /// The route's app, for a request of this client.
    pub(crate) fn app<'a>(&'a self, client: &'a Departure) -> App<'a> {
        App {
            upstream: &self.upstream,
            patience: self.config.policy.response_timeout,
            client: Some(client),
            metrics: &self.metrics,
        }
    }

    fn is(&self, route: &Route) -> bool {
        let own = &self.config;
        (&own.name, &own.methods, &own.host) == (&route.name, &route.methods, &route.host)
    }
}
