//! What became of one request. The stages write to it, and its log line and its span are
//! made from it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use http::HeaderMap;
use parking_lot::Mutex;

use super::metrics::{COPY_CAUSES, HandoffKind, RouteMetrics};
use super::trace::Trace;
use crate::base::reject::{Enforcement, Rejection};

pub(crate) struct Report<'a> {
    pub(crate) metrics: &'a RouteMetrics,
    pub(crate) trace: Trace,
    pub(super) started: Instant,
    pub(super) bytes_in: AtomicU64,
    pub(super) handoff: OnceLock<HandoffKind>,
    pub(super) copied: OnceLock<&'static str>,
    pub(super) refusal: OnceLock<Rejection>,
    /// What `enforce = false` let pass.
    pub(super) waived: Mutex<Vec<Rejection>>,
}

impl<'a> Report<'a> {
    pub(crate) fn new(metrics: &'a RouteMetrics, headers: &HeaderMap) -> Self {
        Self {
            metrics,
            trace: Trace::begin(headers),
            started: Instant::now(),
            bytes_in: AtomicU64::new(0),
            handoff: OnceLock::new(),
            copied: OnceLock::new(),
            refusal: OnceLock::new(),
            waived: Mutex::default(),
        }
    }

    pub(crate) fn received(&self, bytes: u64) {
        self.bytes_in.fetch_add(bytes, Relaxed);
        self.metrics.received_bytes.inc_by(bytes);
    }

    pub(crate) fn refused(&self, rejection: Rejection) {
        self.metrics.rejected(rejection.code, true);
        let _ = self.refusal.set(rejection);
    }

    /// Counts what `enforce = false` let pass, each code once a request.
    pub(crate) fn waived(&self, enforcement: &mut Enforcement) {
        for rejection in enforcement.take_waived() {
            let mut waived = self.waived.lock();
            if waived.iter().all(|seen| seen.code != rejection.code) {
                self.metrics.rejected(rejection.code, false);
                waived.push(rejection);
            }
        }
    }

    pub(crate) fn handed_off(&self, kind: HandoffKind) {
        self.metrics.handed_off(kind);
        let _ = self.handoff.set(kind);
    }

    /// `cause` is the app's word, and counts only if it is a known one.
    pub(crate) fn app_copied(&self, cause: &[u8]) {
        if let Some(cause) = COPY_CAUSES
            .into_iter()
            .find(|known| known.as_bytes() == cause)
        {
            self.metrics.copied(cause);
            let _ = self.copied.set(cause);
        }
    }

    /// Whether the request failed through no fault of its client.
    pub(crate) fn is_server_error(&self) -> bool {
        let refusal = self.refusal.get();
        refusal.is_some_and(|it| it.code.status().is_server_error())
    }
}
