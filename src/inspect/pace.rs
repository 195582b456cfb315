//! `body_timeout` and `min_rate` as one budget of waiting time.
//!
//! The budget starts full at `body_timeout`. Waiting for the client spends it, and each byte earns
//! back `1 / min_rate` seconds, up to full. So a steady upload has no total deadline, and a fast
//! start buys no right to trickle later. Time is an argument: the caller reports only what it spent
//! waiting for the client, never for the app or the disk.

use std::time::Duration;

use crate::base::reject::{Code, Enforcement, Rejection};
use crate::config::{ByteSize, Policy};

pub(crate) struct Pace {
    longest_silence: Duration,
    min_rate: u64,
    budget: Duration,
    silence: Duration,
}

impl Pace {
    pub(crate) fn new(policy: &Policy) -> Self {
        Self {
            longest_silence: policy.body_timeout,
            min_rate: policy.min_rate.0,
            budget: policy.body_timeout,
            silence: Duration::ZERO,
        }
    }

    /// How long the next read may wait.
    pub(crate) fn patience(&self) -> Duration {
        self.budget
    }

    pub(crate) fn received(&mut self, bytes: usize, waited: Duration) {
        let earned = Duration::try_from_secs_f64(bytes as f64 / self.min_rate as f64);
        let left = self.budget.saturating_sub(waited);
        let budget = left.saturating_add(earned.unwrap_or(Duration::MAX));
        self.budget = budget.min(self.longest_silence);
        self.silence = Duration::ZERO;
    }

    /// The patience ran out. Silence always ends a request, as it would hold it open for ever.
    pub(crate) fn expired(&mut self, enforcement: &mut Enforcement) -> Result<(), Rejection> {
        self.silence += self.budget;
        if self.silence >= self.longest_silence {
            let limit = humantime::format_duration(self.longest_silence);
            let detail = format!("No part of the request body arrived for {limit}.");
            return Err(Code::BodyTimeout.because(detail));
        }
        let rate = ByteSize(self.min_rate);
        let detail = format!("The request body arrived at less than {rate} a second.");
        enforcement.violation(Code::BodyTimeout.because(detail).limit(self.min_rate))?;
        self.min_rate = 0;
        self.budget = self.longest_silence - self.silence;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// How many seconds a client lasts at this rate, under 60 s and 500 bytes a second.
    fn survives(mut pace: Pace, rate: usize) -> usize {
        let second = |_: &usize| {
            let in_time = pace.patience() >= SECOND;
            pace.received(rate, SECOND);
            in_time
        };
        (0..100_000).take_while(second).count()
    }

    #[test]
    fn exactly_the_least_rate_has_no_deadline() {
        assert_eq!(survives(Pace::new(&Policy::default()), 500), 100_000);
    }

    #[test]
    fn a_fast_start_buys_no_time_to_trickle() {
        let mut pace = Pace::new(&Policy::default());
        pace.received(1 << 30, SECOND);
        assert_eq!(survives(pace, 250), 119);
    }

    #[test]
    fn unenforced_a_slow_client_passes_but_a_silent_one_does_not() {
        let (mut pace, mut enforcement) = (Pace::new(&Policy::default()), Enforcement::new(false));
        pace.received(500, 51 * SECOND);
        pace.expired(&mut enforcement).unwrap();
        assert_eq!(enforcement.take_waived().len(), 1);
        assert_eq!(pace.patience(), 50 * SECOND);
        assert_eq!(
            pace.expired(&mut enforcement).unwrap_err().code,
            Code::BodyTimeout
        );
    }
}
