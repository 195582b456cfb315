//! `[spool] max_size` and `min_free`: the ledger of bytes on disk and bytes promised.

use std::io;
use std::ops::ControlFlow::{Break, Continue};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::refusals::{failed, full};
use crate::base::blocking::blocking;
use crate::base::reject::Rejection;
use crate::config::{self, ByteSize, Limit};

/// Room is reserved for a declared length at once, but at each review an upload keeps only what
/// its pace would fill in [`REVIEWS_AHEAD`] more. So declaring much and sending little holds nothing.
const REVIEW: Duration = Duration::from_secs(5);
const REVIEWS_AHEAD: u64 = 720;
/// Files are removed just after their response, which a client's next upload can overtake.
const CLEAN_UP_TIME: Duration = Duration::from_millis(250);
/// How long a reading of the free space may stand for a new one.
const FRESH_FOR: Duration = Duration::from_millis(50);

pub(crate) struct Quota {
    dir: PathBuf,
    ledger: Mutex<Ledger>,
}

struct Ledger {
    max_size: Limit,
    min_free: ByteSize,
    stored: u64,
    promised: u64,
    last_free_space: Option<(u64, Instant)>,
}

/// One upload's entry in the ledger, struck out on drop.
pub(crate) struct Reservation {
    quota: Arc<Quota>,
    /// Locked before the ledger.
    share: Mutex<Share>,
}

struct Share {
    stored: u64,
    promised: u64,
    next_review: Instant,
    stored_at_review: u64,
}

impl Quota {
    pub(crate) fn new(config: &config::Spool) -> Self {
        Self {
            dir: config.dir.clone(),
            ledger: Mutex::new(Ledger {
                max_size: config.max_size,
                min_free: config.min_free,
                stored: 0,
                promised: 0,
                last_free_space: None,
            }),
        }
    }

    pub(crate) fn set_limits(&self, config: &config::Spool) {
        let mut ledger = self.ledger.lock();
        (ledger.max_size, ledger.min_free) = (config.max_size, config.min_free);
    }

    pub(crate) fn stored(&self) -> u64 {
        self.ledger.lock().stored
    }

    /// Enters bytes that are on disk already, whatever the limits say.
    pub(crate) fn reservation(self: &Arc<Self>, stored: u64) -> Arc<Reservation> {
        self.ledger.lock().stored += stored;
        Arc::new(Reservation {
            quota: self.clone(),
            share: Mutex::new(Share {
                stored,
                promised: 0,
                next_review: Instant::now() + REVIEW,
                stored_at_review: stored,
            }),
        })
    }
}

impl Reservation {
    /// Reserves room for bytes that the client has declared, and `then` works on a disk thread.
    pub(crate) async fn reserve_ahead<T: Send + 'static>(
        self: &Arc<Self>,
        bytes: u64,
        then: impl FnOnce() -> Result<T, Rejection> + Send + 'static,
    ) -> Result<T, Rejection> {
        self.share.lock().begin_period();
        self.with_room(Self::try_reserve, bytes, then).await
    }

    /// Enters `bytes`, and has a disk thread `write` them.
    pub(crate) async fn spend<T: Send + 'static>(
        self: &Arc<Self>,
        bytes: u64,
        write: impl FnOnce() -> Result<T, Rejection> + Send + 'static,
    ) -> Result<T, Rejection> {
        self.with_room(Self::try_spend, bytes, write).await
    }

    /// The claim and the work take one hop to a disk thread. A wait for clean-up holds no thread.
    async fn with_room<T: Send + 'static>(
        self: &Arc<Self>,
        claim: fn(&Self, u64) -> Result<(), Rejection>,
        bytes: u64,
        mut work: impl FnOnce() -> Result<T, Rejection> + Send + 'static,
    ) -> Result<T, Rejection> {
        let deadline = Instant::now() + CLEAN_UP_TIME;
        loop {
            let reservation = self.clone();
            let attempt = move || {
                // Read first, since the other files may go right after a try that fails.
                let others_have_files = reservation.quota.stored() > reservation.stored();
                match claim(&reservation, bytes) {
                    Err(_) if others_have_files && Instant::now() < deadline => Continue(work),
                    claimed => Break(claimed.and_then(|()| work())),
                }
            };
            match blocking(attempt).await {
                Break(outcome) => return outcome,
                Continue(undone) => work = undone,
            }
            tokio::time::sleep(CLEAN_UP_TIME / 20).await;
        }
    }

    /// Like [`Self::reserve_ahead`] on a new reservation, if that can be done with no disk thread.
    pub(crate) fn reserve_at_once(&self, bytes: u64) -> bool {
        let last = self.quota.ledger.lock().last_free_space;
        last.is_some_and(|(free, read)| {
            read.elapsed() < FRESH_FOR && self.promise(bytes, free).is_ok()
        })
    }

    /// Lets the reservation lapse if a review is due, and says when the next one is.
    pub(crate) fn review(&self) -> Instant {
        let mut share = self.share.lock();
        if Instant::now() >= share.next_review {
            let progress = share.stored.saturating_sub(share.stored_at_review);
            share.promise_at_most(progress.saturating_mul(REVIEWS_AHEAD), &self.quota);
            share.begin_period();
        }
        share.next_review
    }

    /// Makes sure that `bytes` more are promised to this upload. Blocks.
    fn try_reserve(&self, bytes: u64) -> Result<(), Rejection> {
        let more = bytes.saturating_sub(self.share.lock().promised);
        if more == 0 {
            return Ok(());
        }
        let free = free_space(&self.quota.dir).map_err(failed)?;
        self.quota.ledger.lock().last_free_space = Some((free, Instant::now()));
        self.promise(more, free)
    }

    fn promise(&self, more: u64, free: u64) -> Result<(), Rejection> {
        let (mut share, mut ledger) = (self.share.lock(), self.quota.ledger.lock());
        let (max_size, min_free) = (ledger.max_size, ledger.min_free);
        let promised = ledger.promised.saturating_add(more);
        if !max_size.allows(promised.saturating_add(ledger.stored)) {
            return Err(full().cause(format_args!("[spool] max_size is {max_size}")));
        }
        if free < promised.saturating_add(min_free.0) {
            let cause = format!("{free} bytes are free, and [spool] min_free is {min_free}");
            return Err(full().cause(cause));
        }
        ledger.promised = promised;
        share.promised += more;
        Ok(())
    }

    /// Enters `bytes` that are about to be written, if there is room right now. Blocks.
    pub(super) fn try_spend(&self, bytes: u64) -> Result<(), Rejection> {
        self.try_reserve(bytes)?;
        let (mut share, mut ledger) = (self.share.lock(), self.quota.ledger.lock());
        // A review may just have let a part of the promise lapse.
        let used = bytes.min(share.promised);
        (share.promised, ledger.promised) = (share.promised - used, ledger.promised - used);
        (share.stored, ledger.stored) = (share.stored + bytes, ledger.stored + bytes);
        Ok(())
    }

    /// Enters what is on disk, whatever the limits say.
    pub(crate) fn set_stored(&self, bytes: u64) {
        let (mut share, mut ledger) = (self.share.lock(), self.quota.ledger.lock());
        ledger.stored = ledger.stored - share.stored + bytes;
        share.stored = bytes;
    }

    /// Gives back the rest of the promise. The upload may go on, on whatever room is left then.
    pub(crate) fn drop_promise(&self) {
        self.share.lock().promise_at_most(0, &self.quota);
    }

    pub(crate) fn stored(&self) -> u64 {
        self.share.lock().stored
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.drop_promise();
        self.set_stored(0);
    }
}

impl Share {
    fn begin_period(&mut self) {
        (self.next_review, self.stored_at_review) = (Instant::now() + REVIEW, self.stored);
    }

    fn promise_at_most(&mut self, bytes: u64, quota: &Quota) {
        let surplus = self.promised.saturating_sub(bytes);
        quota.ledger.lock().promised -= surplus;
        self.promised -= surplus;
    }
}

/// Bytes that an ordinary user may still write on the file system of `dir`. Blocks.
pub(crate) fn free_space(dir: &Path) -> io::Result<u64> {
    // A spool that is not there yet will be on the disk of its nearest ancestor.
    let mut ancestors = dir.ancestors().map(rustix::fs::statvfs);
    let stats = ancestors.find(|stats| !matches!(stats, Err(rustix::io::Errno::NOENT)));
    let stats = stats.ok_or(io::ErrorKind::NotFound)??;
    Ok(stats.f_bavail.saturating_mul(stats.f_frsize))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reject::Code;

    fn quota(max_size: Limit, min_free: u64) -> Arc<Quota> {
        Arc::new(Quota::new(&config::Spool {
            dir: std::env::temp_dir(),
            max_size,
            min_free: ByteSize(min_free),
            file_mode: config::FileMode::default(),
            file_mode_origin: config::Origin::BuiltIn,
            bucket: None,
        }))
    }

    #[test]
    fn promised_and_stored_bytes_share_the_quota() {
        let quota = quota(Limit::bytes(100), 0);
        let (first, second) = (quota.reservation(0), quota.reservation(0));
        first.try_reserve(60).unwrap();
        first.try_spend(10).unwrap();
        assert_eq!(second.try_reserve(41).unwrap_err().code, Code::SpoolFull);
        second.try_spend(40).unwrap();
        assert_eq!(quota.stored(), 50);

        first.drop_promise();
        second.try_reserve(50).unwrap();
        drop((first, second));
        quota.reservation(0).try_reserve(100).unwrap();
    }

    #[test]
    fn a_wait_for_clean_up_leaves_the_disk_thread_to_others() {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.max_blocking_threads(1).enable_time().build();
        let quota = quota(Limit::bytes(100), 0);
        let (ended, next) = (quota.reservation(100), quota.reservation(0));
        let (spend, clean_up) = (next.spend(1, || Ok(())), blocking(|| drop(ended)));
        let both = futures::future::join(spend, clean_up);
        runtime.unwrap().block_on(both).0.unwrap();
        assert_eq!(quota.stored(), 1);
    }

    #[test]
    fn min_free_is_kept() {
        let reservation = quota(Limit::UNLIMITED, u64::MAX / 2).reservation(0);
        assert_eq!(
            reservation.try_reserve(1).unwrap_err().code,
            Code::SpoolFull
        );
    }
}
