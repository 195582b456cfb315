//! `max_uploads` and `max_uploads_per_client`: how many bodies a route receives at once.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use lru::LruCache;
use parking_lot::Mutex;
use prometheus::IntGauge;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::enforce;
use super::key::{ClientKey, Full, KEPT_FOR, REMEMBERED};
use super::valkey::places::Place;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::config::Policy;
use crate::net::message::body::Length;
use crate::net::message::request::Request;
use crate::telemetry::report::Report;

const BUSY_RETRY: Duration = Duration::from_secs(5);

pub(crate) struct UploadSlots {
    taken: Mutex<Taken>,
    freed: Notify,
    /// The resumable uploads whose last PATCH found no slot.
    turned_away: Mutex<LruCache<(ClientKey, Id), Option<KeptSlot>>>,
}

/// A timer owns the slot, so one that no PATCH comes for is given back.
type KeptSlot = Weak<Mutex<Option<UploadSlot>>>;

#[derive(Default)]
struct Taken {
    total: u32,
    by_client: HashMap<ClientKey, u32>,
}

/// A place among the bodies in flight.
pub(crate) struct UploadSlot {
    slots: Arc<UploadSlots>,
    client: ClientKey,
    gauge: IntGauge,
    /// The same place, in the counts of the fleet.
    shared: Option<Place>,
}

impl Default for UploadSlots {
    fn default() -> Self {
        Self {
            taken: Mutex::default(),
            freed: Notify::new(),
            turned_away: Mutex::new(LruCache::sparse(REMEMBERED)),
        }
    }
}

impl UploadSlots {
    /// None for a request with no body.
    pub(crate) fn take(
        self: &Arc<Self>,
        request: &Request,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<Option<UploadSlot>, Rejection> {
        let take = || self.take_free(ClientKey::new(request.address), policy, report);
        (request.length != Length::NoBody).then(take).transpose()
    }

    /// For a tus PATCH: the slot that [`Self::keep_for_patch`] got for it, or else a free one.
    pub(crate) fn take_for_patch(
        self: &Arc<Self>,
        upload: Id,
        request: &Request,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<Option<UploadSlot>, Rejection> {
        if request.length == Length::NoBody {
            return Ok(None);
        }
        let key = (ClientKey::new(request.address), upload);
        let mut turned_away = self.turned_away.lock();
        if let Some(slot) = turned_away.pop(&key).flatten().and_then(redeem) {
            return Ok(Some(slot));
        }
        let slot = self.take(request, policy, report);
        slot.inspect_err(|_| drop(turned_away.put(key, None)))
    }

    /// For a tus HEAD: if the upload's last PATCH found no slot, waits for one and keeps it.
    ///
    /// A client retries a refused PATCH for only a few seconds, and begins each retry with a HEAD.
    /// The PATCH itself cannot wait: its unread body would hide that the client has left, and on
    /// HTTP/2 would use up the window of the very uploads that it waits for.
    pub(crate) async fn keep_for_patch(
        self: &Arc<Self>,
        upload: Id,
        request: &Request,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<(), Rejection> {
        let client = ClientKey::new(request.address);
        // One slot for each refusal, or a client could hold it for ever by HEADs alone.
        if !matches!(self.turned_away.lock().get(&(client, upload)), Some(None)) {
            return Ok(());
        }
        let take = || self.take_free(client, policy, report);
        let wait = async {
            loop {
                // Made before the look, so that a slot that is freed in between is not missed.
                let freed = self.freed.notified();
                match take() {
                    Ok(slot) => return slot,
                    Err(_) => freed.await,
                }
            }
        };
        let slot = timeout(policy.response_timeout, wait).await;
        let slot = slot.or_else(|_| take())?;
        let kept = Arc::new(Mutex::new(Some(slot)));
        self.turned_away
            .lock()
            .put((client, upload), Some(Arc::downgrade(&kept)));
        tokio::spawn(async move {
            sleep(KEPT_FOR).await;
            drop(kept);
        });
        Ok(())
    }

    fn take_free(
        self: &Arc<Self>,
        client: ClientKey,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<UploadSlot, Rejection> {
        let mut taken = self.taken.lock();
        enforce(room(taken.full(client, policy), policy), policy, report)?;
        Ok(self.occupy(&mut taken, client, report))
    }

    /// For a body that Valkey has found room for.
    pub(super) fn take_granted(
        self: &Arc<Self>,
        request: &Request,
        report: &Report<'_>,
    ) -> UploadSlot {
        let client = ClientKey::new(request.address);
        self.occupy(&mut self.taken.lock(), client, report)
    }

    fn occupy(
        self: &Arc<Self>,
        taken: &mut Taken,
        client: ClientKey,
        report: &Report<'_>,
    ) -> UploadSlot {
        taken.total += 1;
        *taken.by_client.entry(client).or_default() += 1;
        report.metrics.in_flight.inc();
        UploadSlot {
            slots: self.clone(),
            client,
            gauge: report.metrics.in_flight.clone(),
            shared: None,
        }
    }
}

fn redeem(kept: KeptSlot) -> Option<UploadSlot> {
    kept.upgrade()?.lock().take()
}

impl Taken {
    fn full(&self, client: ClientKey, policy: &Policy) -> Option<Full> {
        let own = self.by_client.get(&client).copied().unwrap_or(0);
        match (policy.max_uploads_per_client, policy.max_uploads) {
            (Some(limit), _) if own >= limit => Some(Full::Client),
            (_, Some(limit)) if self.total >= limit => Some(Full::Route),
            _ => None,
        }
    }
}

pub(super) fn room(full: Option<Full>, policy: &Policy) -> Result<(), Rejection> {
    let (limit, whose) = match full {
        Some(Full::Client) => (policy.max_uploads_per_client, " from one client"),
        Some(Full::Route) => (policy.max_uploads, ""),
        None => return Ok(()),
    };
    let limit = limit.unwrap_or_default();
    let detail =
        format!("This route has reached its limit of {limit} at once{whose}; try again shortly.");
    let rejection = Code::TooManyUploads.because(detail).limit(u64::from(limit));
    Err(rejection.retry_after(BUSY_RETRY))
}

impl UploadSlot {
    pub(super) fn with(mut self, place: Option<Place>) -> Self {
        self.shared = place.map(Place::hold);
        self
    }
}

impl Drop for UploadSlot {
    fn drop(&mut self) {
        let mut taken = self.slots.taken.lock();
        self.gauge.dec();
        taken.total -= 1;
        match taken.by_client.get_mut(&self.client) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(taken.by_client.remove(&self.client)),
        }
        drop(taken);
        self.slots.freed.notify_waiters();
    }
}
