//! The line of requests that wait for an app that takes no connections.

use std::time::Duration;

use prometheus::IntGauge;
use tokio::sync::{Mutex, Semaphore, SetOnce};
use tokio::time::{sleep, timeout};

/// For each of the two kinds of request, so that a flood of GETs cannot crowd out the uploads.
const MOST_WAITING: usize = 1024;
const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// Between two releases, so that an app that has just started does not get them all at once.
const RELEASE_GAP: Duration = Duration::from_millis(5);

pub(super) struct Line {
    /// First come, first served. Only its holder tries to connect.
    front: Mutex<()>,
    whole_bodies: Semaphore,
    others: Semaphore,
    closed: SetOnce<()>,
}

#[derive(Clone, Copy)]
pub(crate) struct Wait<'a> {
    pub(crate) limit: Duration,
    pub(crate) has_whole_body: bool,
    pub(crate) gauge: &'a IntGauge,
}

impl Default for Line {
    fn default() -> Self {
        Self {
            front: Mutex::default(),
            whole_bodies: Semaphore::new(MOST_WAITING),
            others: Semaphore::new(MOST_WAITING),
            closed: SetOnce::new(),
        }
    }
}

impl Line {
    /// For an app that will not come back: ends every wait, now and later.
    pub(super) fn close(&self) {
        let _ = self.closed.set(());
    }

    /// The error says why the wait ended.
    pub(super) async fn wait<T, E, F>(
        &self,
        wait: Wait<'_>,
        connect: impl Fn() -> F,
    ) -> Result<T, String>
    where
        F: Future<Output = Result<T, E>>,
    {
        let places = match wait.has_whole_body {
            true => &self.whole_bodies,
            false => &self.others,
        };
        let full = |_| format!("{MOST_WAITING} requests are already waiting for it");
        let _place = places.try_acquire().map_err(full)?;
        let _counted = Counted::new(wait.gauge);
        let connected = async {
            let _front = self.front.lock().await;
            sleep(RELEASE_GAP).await;
            loop {
                match connect().await {
                    Ok(connection) => return connection,
                    Err(_) => sleep(RETRY_PAUSE).await,
                }
            }
        };
        tokio::select! {
            biased;
            _ = self.closed.wait() => Err("it has exited".to_owned()),
            outcome = timeout(wait.limit, connected) => match outcome {
                Ok(connection) => Ok(connection),
                // The app may be back, and the line just too long.
                Err(_) => connect().await.map_err(|_| {
                    format!("waited {}", humantime::format_duration(wait.limit))
                }),
            },
        }
    }
}

struct Counted<'a>(&'a IntGauge);

impl<'a> Counted<'a> {
    fn new(gauge: &'a IntGauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.dec();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use futures::future::join_all;
    use tokio::time::Instant;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn wait(gauge: &IntGauge, has_whole_body: bool) -> Wait<'_> {
        Wait {
            limit: 30 * SECOND,
            has_whole_body,
            gauge,
        }
    }

    #[tokio::test(start_paused = true)]
    async fn requests_are_released_in_order_and_apart() {
        let (line, gauge, start) = (
            Line::default(),
            IntGauge::new("a", "a").unwrap(),
            Instant::now(),
        );
        let connect = || async { Some(start.elapsed()).filter(|at| *at >= SECOND).ok_or(()) };
        let released = join_all((0..10).map(|_| line.wait(wait(&gauge, true), connect))).await;
        let times: Vec<_> = released.into_iter().map(Result::unwrap).collect();
        assert!(times[0] <= SECOND + RETRY_PAUSE);
        assert!(
            times
                .windows(2)
                .all(|pair| pair[1] - pair[0] == RELEASE_GAP)
        );
        assert_eq!(gauge.get(), 0);
    }

    #[tokio::test(start_paused = true)]
    async fn a_request_whose_time_runs_out_in_the_line_gets_to_an_app_that_is_back() {
        let (line, gauge, start) = (
            Line::default(),
            IntGauge::new("a", "a").unwrap(),
            Instant::now(),
        );
        let connect = || async { (start.elapsed() >= 29 * SECOND).then_some(()).ok_or(()) };
        let released = join_all((0..1000).map(|_| line.wait(wait(&gauge, true), connect))).await;
        assert!(released.iter().all(Result::is_ok));
    }

    #[tokio::test(start_paused = true)]
    async fn a_full_line_of_other_requests_leaves_room_for_an_upload() {
        let (line, gauge) = (Line::default(), IntGauge::new("a", "a").unwrap());
        let join =
            |is_upload| Box::pin(line.wait(wait(&gauge, is_upload), || async { Err::<(), _>(()) }));
        let mut waiting: Vec<_> = (0..MOST_WAITING).map(|_| join(false)).collect();
        assert!(waiting.iter_mut().all(|it| it.now_or_never().is_none()));
        assert_eq!(gauge.get(), MOST_WAITING as i64);
        assert!(join(false).await.unwrap_err().contains("already waiting"));
        assert_eq!(join(true).await.unwrap_err(), "waited 30s");
    }
}
