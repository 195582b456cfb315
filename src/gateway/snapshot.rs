//! One config, with the running state of its routes.

use std::collections::HashMap;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::join_all;

use crate::base::departure::Departure;
use crate::base::keys::Keys;
use crate::base::reject::Rejection;
use crate::config::{Address, Config, Route};
use crate::deliver::clamd::Clamd;
use crate::intake::admit::counts::Counts;
use crate::intake::admit::slots::UploadSlot;
use crate::intake::admit::valkey::Valkey;
use crate::net::message::request::Request;
use crate::net::upstream::app::App;
use crate::net::upstream::servers::Upstream;
use crate::telemetry::metrics::{METRICS, RouteMetrics};
use crate::telemetry::report::Report;

pub(crate) struct Snapshot {
    pub(crate) config: Arc<Config>,
    pub(crate) keys: Keys,
    /// One for each of `config.routes`.
    routes: Vec<ActiveRoute>,
    /// By their addresses and their `health_check`.
    upstreams: HashMap<(Vec<Address>, Option<String>), Arc<Upstream>>,
    valkey: Arc<Valkey>,
}

pub(crate) struct ActiveRoute {
    pub(crate) config: Route,
    pub(crate) slots: Counts,
    pub(crate) metrics: RouteMetrics,
    pub(crate) clamd: Option<Arc<Clamd>>,
    upstream: Arc<Upstream>,
}

impl Snapshot {
    /// Takes over the counters and the upstreams of `previous`, where they still apply.
    pub(crate) async fn new(config: Config, keys: Keys, previous: Option<&Self>) -> Self {
        METRICS.reset_config(&config);
        let valkey = previous.map(|it| it.valkey.clone()).unwrap_or_default();
        valkey.configure(&config).await;
        let mut upstreams = HashMap::new();
        let mut routes = Vec::new();
        for route in &config.routes {
            let key = (
                route.policy.upstream.clone(),
                route.policy.health_check.clone(),
            );
            let upstream = upstreams.entry(key.clone()).or_insert_with(|| {
                let kept = previous.and_then(|it| it.upstreams.get(&key).cloned());
                // The reset above took the health gauges of the upstreams that stay, too.
                let kept = kept.inspect(|upstream| upstream.report_health());
                kept.unwrap_or_else(|| Arc::new(Upstream::new(&key.0, key.1.as_deref())))
            });
            let kept = previous.and_then(|it| it.routes.iter().find(|old| old.is(route)));
            // Routes with one clamd share its turns, also with requests from before a reload.
            let clamd = route.policy.scan.as_ref().map(|address| {
                let known = routes
                    .iter()
                    .chain(previous.iter().flat_map(|it| &it.routes));
                let mut known = known.filter_map(|route: &ActiveRoute| route.clamd.clone());
                let same = known.find(|it| it.address == *address && it.settings == config.scanner);
                same.unwrap_or_else(|| Arc::new(Clamd::new(address.clone(), config.scanner)))
            });
            routes.push(ActiveRoute {
                clamd,
                config: route.clone(),
                slots: Counts::new(route, &config, &valkey, kept.map(|it| &it.slots)),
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
            valkey,
        }
    }

    pub(crate) async fn refresh_upstreams(&self) {
        let refreshes = self.upstreams.values().map(|upstream| async {
            upstream.resolve().await;
            upstream.check_health().await;
        });
        join_all(refreshes).await;
    }

    /// For an app that the gateway has just started, which is taken to be the one that gets the
    /// requests of no route. The future resolves once it listens.
    pub(crate) fn expect_start(&self) -> impl Future<Output = ()> + use<> {
        let fallback = self
            .config
            .routes
            .last()
            .map(|route| &route.policy.upstream);
        let upstreams = self
            .upstreams
            .iter()
            .filter(|((addresses, _), _)| Some(addresses) == fallback);
        join_all(upstreams.map(|(_, upstream)| upstream.clone().expect_start())).map(drop)
    }

    /// The app that the gateway runs has exited, and the gateway is about to.
    pub(crate) fn stop_waiting(&self) {
        self.upstreams
            .values()
            .for_each(|upstream| upstream.stop_waiting());
    }

    /// The route that a `Choice` names.
    pub(crate) fn at(&self, index: usize) -> &ActiveRoute {
        &self.routes[index]
    }
}

impl ActiveRoute {
    /// Counts a request against `rate`, and finds a slot for its body if that is to be read.
    pub(crate) async fn admit(
        &self,
        request: &Request,
        reads_body: bool,
        report: &Report<'_>,
    ) -> Result<Option<UploadSlot>, Rejection> {
        let policy = &self.config.policy;
        self.slots.admit(request, reads_body, policy, report).await
    }

    /// The route's app, for a request of this client.
    pub(crate) fn app<'a>(&'a self, client: &'a Departure, report: &'a Report<'_>) -> App<'a> {
        App {
            upstream: &self.upstream,
            policy: &self.config.policy,
            metrics: &self.metrics,
            trace: &report.trace,
            client,
            outlasts_client: false,
            has_whole_body: false,
        }
    }

    fn is(&self, route: &Route) -> bool {
        let own = &self.config;
        (&own.name, &own.methods, &own.host) == (&route.name, &route.methods, &route.host)
    }
}
