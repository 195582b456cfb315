//! When a failed call is made again.
//!
//! The retries of `object_store` are turned off. They count time from a call's start, so one try
//! that hangs uses it all up, and they never repeat a PUT, a part or a deletion that timed out.

use std::time::Duration;

use rand::Rng;
use tokio::time::{Instant, sleep};

use super::failure::{Failure, Kind};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// Shorter than the wait for clean-up at shutdown, so that a call can notice its request's end.
pub(super) const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Repeats `attempt` until `retry_for` has passed since its first failure, or nobody wants it.
pub(super) async fn retry<T, F>(
    retry_for: Duration,
    is_wanted: impl Fn() -> bool,
    mut attempt: impl FnMut() -> F,
) -> Result<T, Failure>
where
    F: Future<Output = Result<T, Failure>>,
{
    let mut first_failure = None;
    let mut pause = FIRST_PAUSE;
    loop {
        let failure = match attempt().await {
            Err(failure) if failure.kind == Kind::Passing => failure,
            outcome => return outcome,
        };
        if first_failure.get_or_insert_with(Instant::now).elapsed() >= retry_for {
            return Err(failure);
        }
        tracing::debug!(cause = %failure, "a call to the store failed; trying again");
        let jittered = rand::thread_rng().gen_range(pause / 2..=pause);
        sleep(jittered).await;
        if !is_wanted() {
            return Err(failure);
        }
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);
    const RETRY_FOR: Duration = Duration::from_secs(30);

    /// A store whose tries fail with `kind`, each after `delay`, until it is back.
    struct Outage {
        kind: Kind,
        delay: Duration,
        back_after: Duration,
        wanted_for: Duration,
    }

    const ENDLESS: Outage = Outage {
        kind: Kind::Passing,
        delay: Duration::ZERO,
        back_after: Duration::MAX,
        wanted_for: Duration::MAX,
    };

    /// Whether the call succeeded, and when each try began.
    async fn call_during(outage: Outage) -> (bool, Vec<Duration>) {
        let (start, tries) = (Instant::now(), RefCell::new(Vec::new()));
        let attempt = || async {
            tries.borrow_mut().push(start.elapsed());
            if start.elapsed() >= outage.back_after {
                return Ok(());
            }
            sleep(outage.delay).await;
            Err(Failure::new(outage.kind, "down"))
        };
        let outcome = retry(RETRY_FOR, || start.elapsed() < outage.wanted_for, attempt).await;
        (outcome.is_ok(), tries.take())
    }

    #[tokio::test(start_paused = true)]
    async fn a_call_outlasts_an_outage_as_long_as_the_retry_time() {
        for back_after in [3 * SECOND, RETRY_FOR] {
            let (succeeded, _) = call_during(Outage {
                back_after,
                ..ENDLESS
            })
            .await;
            assert!(succeeded, "{back_after:?}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn tries_slow_down_and_end_soon_after_the_retry_time() {
        let (succeeded, tries) = call_during(ENDLESS).await;
        assert!(!succeeded);
        assert!((19..=36).contains(&tries.len()), "{tries:?}");
        assert!((RETRY_FOR..RETRY_FOR + 3 * SECOND).contains(tries.last().unwrap()));
    }

    #[tokio::test(start_paused = true)]
    async fn two_calls_do_not_try_in_step() {
        assert_ne!(call_during(ENDLESS).await, call_during(ENDLESS).await);
    }

    #[tokio::test(start_paused = true)]
    async fn a_try_that_hangs_for_longer_than_the_retry_time_is_made_again() {
        let delay = 2 * RETRY_FOR;
        let (_, tries) = call_during(Outage { delay, ..ENDLESS }).await;
        assert_eq!(tries.len(), 2);
    }

    #[tokio::test(start_paused = true)]
    async fn a_failure_that_will_not_pass_ends_the_call_at_once() {
        for kind in [Kind::Lasting, Kind::Missing, Kind::Unsupported] {
            let outcome = call_during(Outage { kind, ..ENDLESS }).await;
            assert_eq!(outcome, (false, vec![Duration::ZERO]));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn no_try_begins_once_the_call_is_not_wanted() {
        let wanted_for = 5 * SECOND;
        let (_, tries) = call_during(Outage {
            wanted_for,
            ..ENDLESS
        })
        .await;
        assert!((2 * SECOND..wanted_for).contains(tries.last().unwrap()));
    }
}
