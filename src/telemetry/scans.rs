//! The metrics of one scan.

use std::time::Instant;

use prometheus::{Histogram, IntCounter, IntGauge};

use crate::base::reject::Code;

pub(super) const RESULTS: [&str; 4] = ["clean", "infected", "not_scanned", "unavailable"];

/// The series of a route that scans.
pub(super) struct ScanMetrics {
    /// One for each of [`RESULTS`].
    pub(super) results: [IntCounter; 4],
    pub(super) time: Histogram,
    pub(super) in_flight: IntGauge,
}

/// Counts as in flight until it is dropped.
pub(crate) struct RunningScan<'a> {
    metrics: Option<&'a ScanMetrics>,
    started: Instant,
}

impl<'a> RunningScan<'a> {
    pub(super) fn new(metrics: Option<&'a ScanMetrics>) -> Self {
        metrics.inspect(|metrics| metrics.in_flight.inc());
        let started = Instant::now();
        Self { metrics, started }
    }

    pub(crate) fn end(self, refusal: Option<Code>) {
        let Some(metrics) = self.metrics else {
            return;
        };
        let [clean, infected, not_scanned, unavailable] = &metrics.results;
        let result = match refusal {
            None => clean,
            Some(Code::MalwareFound) => infected,
            Some(Code::ScannerUnavailable) => unavailable,
            Some(_) => not_scanned,
        };
        result.inc();
        metrics.time.observe(self.started.elapsed().as_secs_f64());
    }
}

impl Drop for RunningScan<'_> {
    fn drop(&mut self) {
        self.metrics.inspect(|metrics| metrics.in_flight.dec());
    }
}
