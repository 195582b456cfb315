//! `[fleet] valkey`: the counts that all gateways share.
//!
//! A request asks one question, and never waits for a connection. All else is the keeper's work.

mod keeper;
pub(crate) mod link;
pub(super) mod places;
pub(super) mod script;

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use self::keeper::Keeper;
use self::link::Link;
use self::places::{Place, Places};
use self::script::{Account, Action, Answer, Question};
use crate::config::{Config, Policy, ValkeyUrl};
use crate::telemetry::metrics::METRICS;

/// One for the process, so that running uploads keep their places when the URL changes.
#[derive(Default)]
pub(crate) struct Valkey {
    link: Arc<ArcSwapOption<Link>>,
    places: Arc<Places>,
    keeper: Mutex<Option<(ValkeyUrl, JoinHandle<()>)>>,
}

impl Valkey {
    /// Waits for one try at a new server, so that the first requests are counted there.
    pub(crate) async fn configure(&self, config: &Config) {
        let is_needed = config.routes.iter().any(|route| route.policy.counts());
        let url = config.valkey.as_ref().filter(|_| is_needed);
        if url == self.keeper.lock().as_ref().map(|(url, _)| url) {
            return;
        }
        let old = self.keeper.lock().take();
        if let Some((_, task)) = old {
            task.abort();
            let _ = task.await;
        }
        let Some(url) = url else {
            self.link.store(None);
            return METRICS.set_valkey_up(None);
        };
        let keeper = Keeper {
            url: url.clone(),
            link: self.link.clone(),
            places: self.places.clone(),
        };
        let (first_try, has_tried) = oneshot::channel();
        *self.keeper.lock() = Some((url.clone(), tokio::spawn(keeper.run(first_try))));
        let _ = has_tried.await;
    }

    pub(super) fn place(&self, account: &Account) -> Place {
        Place::new(&self.places, account)
    }

    /// None if the gateway has to count for itself.
    pub(super) async fn ask(
        &self,
        action: Action,
        account: &Account,
        policy: &Policy,
        mut place: Option<&mut Place>,
    ) -> Option<Answer> {
        let link = self.link.load_full();
        let link = link.filter(|link| link.failure().is_none())?;
        let question = Question {
            action,
            account,
            policy,
            place: place.as_ref().map(|place| place.id),
        };
        let mut freed = Vec::new();
        if let Some(place) = &mut place {
            place.is_known = true;
            freed = self.places.just_freed(account);
        }
        let Ok(answer) = link.ask(question, &freed).await else {
            self.places.news.notify_one();
            return None;
        };
        if let Some(place) = place {
            let is_over = answer.wait.is_some() || answer.full.is_some();
            // What a HEAD keeps is not this gateway's to free: a PATCH takes it, or it expires.
            let is_kept = matches!(action, Action::Head(_));
            place.is_known = !(is_kept || is_over && policy.enforce);
        }
        Some(answer)
    }
}
