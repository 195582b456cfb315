//! What can be decided from the head alone: length, rate and the number of uploads at once.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;
use prometheus::IntGauge;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::exchange::{Exchange, Stop};
use super::framing::Length;
use crate::base::id::Id;
use crate::base::reject::{Code, Enforcement, Rejection};
use crate::config::{Policy, Rate};
use crate::inspect::check_size;
use crate::inspect::digest::Expected;

/// How many clients, and refused uploads, a route remembers. The longest unseen is forgotten first.
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();
const BUSY_RETRY: Duration = Duration::from_secs(5);
/// How long a tus client has from the answer to its HEAD to the start of its PATCH.
const KEPT_FOR: Duration = Duration::from_secs(5);

/// One IPv4 address or one IPv6 /64. Clients with no address are all one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ClientKey(Option<IpAddr>);

impl ClientKey {
    fn new(address: Option<IpAddr>) -> Self {
        Self(address.map(|address| match address {
            IpAddr::V4(_) => address,
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        }))
    }
}

/// A route's counters. They outlive a reload.
pub(super) struct Admission {
    /// When each client's allowance will be full again.
    refilled_at: Mutex<LruCache<ClientKey, Instant>>,
    uploads: Mutex<Uploads>,
    place_freed: Notify,
    /// The resumable uploads whose last PATCH found no place.
    turned_away: Mutex<LruCache<(ClientKey, Id), KeptPlace>>,
}

/// A timer owns the ticket, so a place that no PATCH comes for is given back.
type KeptPlace = Weak<Mutex<Option<Ticket>>>;

#[derive(Default)]
struct Uploads {
    total: u32,
    by_client: HashMap<ClientKey, u32>,
}

/// A place among the bodies in flight.
pub(super) struct Ticket {
    admission: Arc<Admission>,
    client: ClientKey,
    gauge: IntGauge,
}

pub(super) fn check_length(exchange: &Exchange<'_>) -> Result<(), Rejection> {
    let policy = &exchange.lane.route.policy;
    let outcome = match exchange.request.length {
        Length::Declared(length) => check_size(length, policy.max_body),
        Length::Unknown if policy.require_length => {
            Err(Code::LengthRequired.because("This route needs a Content-Length header."))
        }
        Length::Unknown | Length::NoBody => Ok(()),
    };
    if let (Err(_), Some(length), true) =
        (&outcome, exchange.request.length.declared(), policy.enforce)
    {
        exchange.lane.metrics.sized(length, policy.max_body);
    }
    judge(exchange, outcome)
}

pub(super) fn check_rate(exchange: &Exchange<'_>) -> Result<(), Rejection> {
    let rate = exchange.lane.route.policy.rate.as_ref();
    let Some(rate) = rate.filter(|_| !exchange.request.is_preflight()) else {
        return Ok(());
    };
    let client = ClientKey::new(exchange.request.address);
    judge(
        exchange,
        exchange.lane.admission.spend(client, rate, Instant::now()),
    )
}

/// A client that declares a digest and sends nothing has lost its body on the way.
pub(super) fn check_empty_digest(exchange: &Exchange<'_>) -> Result<(), Rejection> {
    if !exchange.lane.route.policy.checksum {
        return Ok(());
    }
    let expected = Expected::from_content_digest(&exchange.request.headers);
    judge(
        exchange,
        expected.and_then(|digest| digest.map_or(Ok(()), Expected::verify)),
    )
}

/// None for a request with no body.
pub(super) fn take_ticket(exchange: &Exchange<'_>) -> Result<Option<Ticket>, Rejection> {
    if exchange.request.length == Length::NoBody {
        return Ok(None);
    }
    take_free_place(exchange).map(Some)
}

/// For a tus PATCH: the place that [`keep_place`] got for it, or else a free one.
pub(super) fn take_patch_ticket(
    exchange: &Exchange<'_>,
    upload: Id,
) -> Result<Option<Ticket>, Rejection> {
    if exchange.request.length == Length::NoBody {
        return Ok(None);
    }
    let key = (ClientKey::new(exchange.request.address), upload);
    let mut turned_away = exchange.lane.admission.turned_away.lock();
    if let Some(ticket) = turned_away.pop(&key).and_then(redeem) {
        return Ok(Some(ticket));
    }
    take_ticket(exchange).inspect_err(|_| drop(turned_away.put(key, Weak::new())))
}

/// For a tus HEAD: if the upload's last PATCH found no place, waits for one and keeps it.
///
/// A client retries a refused PATCH for only a few seconds, and begins each retry with a HEAD. The
/// PATCH itself cannot wait: its unread body would hide that the client has left, and on HTTP/2
/// would use up the window of the very uploads that it waits for.
pub(super) async fn keep_place(exchange: &Exchange<'_>, upload: Id) -> Result<(), Stop> {
    let key = (ClientKey::new(exchange.request.address), upload);
    let turned_away = &exchange.lane.admission.turned_away;
    let Some(kept) = turned_away.lock().get(&key).cloned() else {
        return Ok(());
    };
    let patience = exchange.lane.route.policy.response_timeout;
    let ticket = match redeem(kept) {
        Some(ticket) => ticket,
        None => tokio::select! {
            biased;
            () = exchange.client.gone() => return Err(Stop::ClientGone),
            waited = timeout(patience, wait_for_place(exchange)) => {
                waited.or_else(|_| take_free_place(exchange))?
            }
        },
    };
    let place = Arc::new(Mutex::new(Some(ticket)));
    turned_away.lock().put(key, Arc::downgrade(&place));
    tokio::spawn(async move {
        sleep(KEPT_FOR).await;
        drop(place);
    });
    Ok(())
}

fn redeem(kept: KeptPlace) -> Option<Ticket> {
    kept.upgrade()?.lock().take()
}

async fn wait_for_place(exchange: &Exchange<'_>) -> Ticket {
    loop {
        // Made before the look, so that a place that is freed in between is not missed.
        let freed = exchange.lane.admission.place_freed.notified();
        match take_free_place(exchange) {
            Ok(ticket) => return ticket,
            Err(_) => freed.await,
        }
    }
}

fn take_free_place(exchange: &Exchange<'_>) -> Result<Ticket, Rejection> {
    let lane = exchange.lane;
    let client = ClientKey::new(exchange.request.address);
    let mut uploads = lane.admission.uploads.lock();
    judge(exchange, uploads.check_room(client, &lane.route.policy))?;
    uploads.total += 1;
    *uploads.by_client.entry(client).or_default() += 1;
    lane.metrics.in_flight.inc();
    Ok(Ticket {
        admission: lane.admission.clone(),
        client,
        gauge: lane.metrics.in_flight.clone(),
    })
}

pub(super) fn judge(
    exchange: &Exchange<'_>,
    outcome: Result<(), Rejection>,
) -> Result<(), Rejection> {
    let mut enforcement = Enforcement::new(exchange.lane.route.policy.enforce);
    enforcement.check(outcome)?;
    exchange.note_waived(&mut enforcement);
    Ok(())
}

impl Admission {
    pub(super) fn new() -> Self {
        Self {
            refilled_at: Mutex::new(LruCache::sparse(REMEMBERED)),
            uploads: Mutex::default(),
            place_freed: Notify::new(),
            turned_away: Mutex::new(LruCache::sparse(REMEMBERED)),
        }
    }

    /// A token bucket kept as one instant: a burst of `count`, then one in each `per / count`.
    fn spend(&self, client: ClientKey, rate: &Rate, now: Instant) -> Result<(), Rejection> {
        let mut clients = self.refilled_at.lock();
        let refilled_at = clients.get_or_insert_mut(client, || now);
        let next = now.max(*refilled_at) + rate.per / rate.count.max(1);
        let wait = (next - now).saturating_sub(rate.per);
        if wait.is_zero() {
            *refilled_at = next;
            return Ok(());
        }
        let detail = format!("This route takes {rate} requests from one client; try again later.");
        let rejection = Code::RateLimited
            .because(detail)
            .limit(u64::from(rate.count));
        Err(rejection.retry_after(wait))
    }
}

impl Uploads {
    fn check_room(&self, client: ClientKey, policy: &Policy) -> Result<(), Rejection> {
        let own = self.by_client.get(&client).copied().unwrap_or(0);
        let (limit, whose) = match (policy.max_uploads_per_client, policy.max_uploads) {
            (Some(limit), _) if own >= limit => (limit, " from one client"),
            (_, Some(limit)) if self.total >= limit => (limit, ""),
            _ => return Ok(()),
        };
        let detail = format!(
            "This route has reached its limit of {limit} at once{whose}; try again shortly."
        );
        let rejection = Code::TooManyUploads.because(detail).limit(u64::from(limit));
        Err(rejection.retry_after(BUSY_RETRY))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.gauge.dec();
        let mut uploads = self.admission.uploads.lock();
        uploads.total -= 1;
        match uploads.by_client.get_mut(&self.client) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(uploads.by_client.remove(&self.client)),
        }
        drop(uploads);
        self.admission.place_freed.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: Rate = Rate {
        count: 3,
        per: Duration::from_secs(60),
    };

    fn key(address: &str) -> ClientKey {
        ClientKey::new(address.parse().ok())
    }

    #[test]
    fn a_burst_passes_and_then_one_for_each_interval() {
        let (admission, start) = (Admission::new(), Instant::now());
        let wait = |seconds| {
            let outcome = admission.spend(
                key("192.0.2.1"),
                &RATE,
                start + Duration::from_secs(seconds),
            );
            outcome
                .err()
                .and_then(|it| it.retry_after)
                .map(|wait| wait.as_secs())
        };
        assert_eq!(
            [0, 0, 0, 0, 5, 20, 20].map(wait),
            [None, None, None, Some(20), Some(15), None, Some(20)]
        );
    }

    #[test]
    fn an_ipv6_client_is_its_64() {
        assert!(key("2001:db8:0:1::1") == key("2001:db8:0:1:ffff::2"));
        assert!(key("2001:db8:0:1::1") != key("2001:db8:0:2::1"));
    }

    #[test]
    fn memory_is_bounded_however_many_clients_come() {
        let (admission, now) = (Admission::new(), Instant::now());
        for n in 0..100_000u32 {
            let client = ClientKey::new(Some(n.to_be_bytes().into()));
            admission.spend(client, &RATE, now).unwrap();
        }
        assert_eq!(admission.refilled_at.lock().len(), REMEMBERED.get());
    }
}
