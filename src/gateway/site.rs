//! A config together with the running state of its routes.

use std::collections::HashMap;
use std::sync::{Arc, Once};

use futures::future::join_all;
use http::Method;

use super::admit::Admission;
use super::upstream::Upstream;
use crate::base::keys::Keys;
use crate::config::{Address, Config, Route};
use crate::telemetry::metrics::{METRICS, RouteMetrics};

pub(crate) struct Site {
    pub(crate) config: Config,
    pub(super) keys: Keys,
    /// One for each of `config.routes`.
    pub(super) lanes: Vec<Lane>,
    upstreams: HashMap<Vec<Address>, Arc<Upstream>>,
}

/// A route at work.
pub(super) struct Lane {
    pub(super) route: Route,
    pub(super) upstream: Arc<Upstream>,
    pub(super) admission: Arc<Admission>,
    pub(super) metrics: RouteMetrics,
    replay_warning: Once,
}

impl Site {
    /// Takes over the counters and the upstream health of `previous`, where they still apply.
    pub(crate) async fn new(config: Config, keys: Keys, previous: Option<&Self>) -> Self {
        METRICS.reset_config(&config);
        let mut upstreams = HashMap::new();
        let mut lanes = Vec::new();
        for route in &config.routes {
            let addresses = &route.policy.upstream;
            let upstream = upstreams.entry(addresses.clone()).or_insert_with(|| {
                let kept = previous.and_then(|site| site.upstreams.get(addresses).cloned());
                kept.unwrap_or_else(|| Arc::new(Upstream::new(addresses)))
            });
            let kept = previous.and_then(|site| site.lanes.iter().find(|lane| lane.serves(route)));
            lanes.push(Lane {
                route: route.clone(),
                upstream: upstream.clone(),
                admission: kept
                    .map_or_else(|| Arc::new(Admission::new()), |it| it.admission.clone()),
                metrics: METRICS.route(route),
                replay_warning: Once::new(),
            });
        }
        // The reset took the health of the upstreams that stay, too.
        let stays = |addresses| previous.is_some_and(|site| site.upstreams.contains_key(addresses));
        for (_, upstream) in upstreams.iter().filter(|(addresses, _)| stays(*addresses)) {
            upstream.report_health();
        }
        join_all(upstreams.values().map(|upstream| upstream.resolve())).await;
        upstreams
            .values()
            .for_each(|upstream| upstream.warn_of_unknown_names());
        Self {
            config,
            keys,
            lanes,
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

    pub(super) fn lane(&self, method: &Method, host: &str, path: &str) -> &Lane {
        &self.lanes[self.config.router.find(method, host, path)]
    }
}

impl Lane {
    fn serves(&self, route: &Route) -> bool {
        let own = &self.route;
        (&own.name, &own.methods, &own.host) == (&route.name, &route.methods, &route.host)
    }

    pub(super) fn warn_of_replay(&self) {
        self.replay_warning.call_once(|| {
            tracing::warn!(
                route = self.route.name,
                "the app did not answer the probe, so uploads are copied to it; check that it has \
                 SpoolgateMiddleware, the same secret and, for a disk spool, the same folder"
            );
        });
    }
}
