//! A route's `rate` and uploads at once: as Valkey counts them, or else as this gateway does.
//!
//! The gateway's own counts are kept up in either case, so that an outage finds them right.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::enforce;
use super::key::ClientKey;
use super::rate::{self, RateLimiter};
use super::slots::{self, UploadSlot, UploadSlots};
use super::valkey::Valkey;
use super::valkey::places::Place;
use super::valkey::script::{Account, Action, Answer, Prefix};
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::{Config, Policy, Route};
use crate::net::message::body::Length;
use crate::net::message::request::Request;
use crate::telemetry::metrics::METRICS;
use crate::telemetry::report::Report;

/// How often a tus HEAD that waits for a place asks Valkey again.
const ASK_EVERY: Duration = Duration::from_millis(250);

pub(crate) struct Counts {
    rate: Arc<RateLimiter>,
    slots: Arc<UploadSlots>,
    shared: Option<Shared>,
}

struct Shared {
    valkey: Arc<Valkey>,
    route: Prefix,
}

impl Counts {
    /// Goes on from `kept`, the counts of the same route before a reload.
    pub(crate) fn new(
        route: &Route,
        config: &Config,
        valkey: &Arc<Valkey>,
        kept: Option<&Self>,
    ) -> Self {
        Self {
            rate: kept.map(|it| it.rate.clone()).unwrap_or_default(),
            slots: kept.map(|it| it.slots.clone()).unwrap_or_default(),
            shared: config.valkey.as_ref().map(|_| Shared {
                valkey: valkey.clone(),
                route: Prefix::of(route),
            }),
        }
    }

    /// Counts a request against `rate`, and finds a slot for its body if that is to be read.
    pub(crate) async fn admit(
        &self,
        request: &Request,
        reads_body: bool,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<Option<UploadSlot>, Rejection> {
        let has_body = reads_body && request.length != Length::NoBody;
        let rate = policy.rate.filter(|_| !request.is_preflight());
        let wants_place = has_body && policy.limits_uploads();
        let spends_rate = rate.is_some();
        let (answer, place) = match &self.shared {
            Some(shared) if spends_rate || wants_place => {
                let action = Action::Request { spends_rate };
                Box::pin(shared.ask(action, wants_place, request, policy)).await
            }
            _ => (None, None),
        };
        let slot = match answer {
            Some(answer) => {
                match (rate, answer.wait) {
                    (Some(rate), Some(wait)) => {
                        enforce(Err(rate::refusal(&rate, wait)), policy, report)?;
                    }
                    (Some(rate), None) => self.rate.note(request, &rate),
                    (None, _) => {}
                }
                enforce(slots::room(answer.full, policy), policy, report)?;
                has_body.then(|| self.slots.take_granted(request, report))
            }
            None => {
                self.rate.check(request, policy, report)?;
                match has_body {
                    true => self.slots.take(request, policy, report)?,
                    false => None,
                }
            }
        };
        Ok(slot.map(|slot| slot.with(place)))
    }

    /// See [`UploadSlots::take_for_patch`]. The HEAD may have gone to another gateway.
    pub(crate) async fn take_for_patch(
        &self,
        upload: Id,
        request: &Request,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<Option<UploadSlot>, Rejection> {
        let (answer, place) = match &self.shared {
            Some(shared) if policy.limits_uploads() && request.length != Length::NoBody => {
                let action = Action::Patch(upload);
                shared.ask(action, true, request, policy).await
            }
            _ => (None, None),
        };
        let slot = match answer {
            Some(answer) => {
                enforce(slots::room(answer.full, policy), policy, report)?;
                Some(self.slots.take_granted(request, report))
            }
            None => self.slots.take_for_patch(upload, request, policy, report)?,
        };
        Ok(slot.map(|slot| slot.with(place)))
    }

    /// See [`UploadSlots::keep_for_patch`]. The PATCH may have gone to another gateway.
    pub(crate) async fn keep_for_patch(
        &self,
        upload: Id,
        request: &Request,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<(), Rejection> {
        let can_refuse = policy.enforce && policy.limits_uploads();
        if let Some(shared) = self.shared.as_ref().filter(|_| can_refuse) {
            let deadline = Instant::now() + policy.response_timeout;
            let action = Action::Head(upload);
            while let (Some(answer), _) = shared.ask(action, true, request, policy).await {
                if answer.full.is_none() || Instant::now() >= deadline {
                    return slots::room(answer.full, policy);
                }
                sleep_until(deadline.min(Instant::now() + ASK_EVERY)).await;
            }
        }
        let slots = &self.slots;
        slots.keep_for_patch(upload, request, policy, report).await
    }
}

impl Shared {
    /// There is a place even with no answer, for Valkey to learn of when it is back.
    async fn ask(
        &self,
        action: Action,
        wants_place: bool,
        request: &Request,
        policy: &Policy,
    ) -> (Option<Answer>, Option<Place>) {
        let account = Account::new(&self.route, ClientKey::new(request.address));
        let mut place = wants_place.then(|| self.valkey.place(&account));
        let answer = self.valkey.ask(action, &account, policy, place.as_mut());
        let answer = answer.await;
        if answer.is_none() {
            METRICS.valkey_fallbacks.inc();
        }
        (answer, place)
    }
}
