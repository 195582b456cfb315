//! `rate`: how often one client may call a route.

use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;

use super::enforce;
use super::key::{ClientKey, REMEMBERED};
use crate::base::reject::{Code, Rejection};
use crate::config::{Policy, Rate};
use crate::net::message::request::Request;
use crate::telemetry::report::Report;

pub(crate) struct RateLimiter {
    /// When each client's allowance will be full again.
    refilled_at: Mutex<LruCache<ClientKey, Instant>>,
}

impl Default for RateLimiter {
    fn default() -> Self {
        let refilled_at = Mutex::new(LruCache::sparse(REMEMBERED));
        Self { refilled_at }
    }
}

impl RateLimiter {
    pub(crate) fn check(
        &self,
        request: &Request,
        policy: &Policy,
        report: &Report<'_>,
    ) -> Result<(), Rejection> {
        let Some(rate) = policy.rate.as_ref().filter(|_| !request.is_preflight()) else {
            return Ok(());
        };
        let client = ClientKey::new(request.address);
        enforce(self.spend(client, rate, Instant::now()), policy, report)
    }

    /// Counts a request that Valkey has let pass.
    pub(super) fn note(&self, request: &Request, rate: &Rate) {
        let _ = self.spend(ClientKey::new(request.address), rate, Instant::now());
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
        Err(refusal(rate, wait))
    }
}

pub(super) fn refusal(rate: &Rate, wait: Duration) -> Rejection {
    let detail = format!("This route takes {rate} requests from one client; try again later.");
    let rejection = Code::RateLimited.because(detail);
    rejection.limit(u64::from(rate.count)).retry_after(wait)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: Rate = Rate {
        count: 3,
        per: Duration::from_secs(60),
    };

    #[test]
    fn a_burst_passes_and_then_one_for_each_interval() {
        let (limiter, start) = (RateLimiter::default(), Instant::now());
        let client = ClientKey::new("192.0.2.1".parse().ok());
        let wait = |seconds| {
            let outcome = limiter.spend(client, &RATE, start + Duration::from_secs(seconds));
            outcome.err()?.retry_after.map(|wait| wait.as_secs())
        };
        assert_eq!(
            [0, 0, 0, 0, 5, 20, 20].map(wait),
            [None, None, None, Some(20), Some(15), None, Some(20)]
        );
    }

    #[test]
    fn memory_is_bounded_however_many_clients_come() {
        let (limiter, now) = (RateLimiter::default(), Instant::now());
        for n in 0..100_000u32 {
            let client = ClientKey::new(Some(n.to_be_bytes().into()));
            limiter.spend(client, &RATE, now).unwrap();
        }
        assert_eq!(limiter.refilled_at.lock().len(), REMEMBERED.get());
    }
}
