//! `[spool] max_size` and `min_free`: the ledger of bytes on disk and bytes promised.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::refusals::{failed, full};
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
    pub(crate) fn reservation(self: &Arc<Self>, stored: u64) -> Reservation {
        self.ledger.lock().stored += stored;
        Reservation {
            quota: self.clone(),
            stored,
            promised: 0,
            next_review: Instant::now() + REVIEW,
            stored_at_review: stored,
        }
    }
}

impl Reservation {
    /// Reserves room for bytes that the client has declared. Blocks.
    pub(crate) fn reserve_ahead(&mut self, bytes: u64) -> Result<(), Rejection> {
        (self.next_review, self.stored_at_review) = (Instant::now() + REVIEW, self.stored);
        self.reserve(bytes)
    }

    /// Like [`Self::reserve_ahead`] on a new reservation, if that can be done without blocking.
    pub(crate) fn reserve_at_once(&mut self, bytes: u64) -> bool {
        let last = self.quota.ledger.lock().last_free_space;
        last.is_some_and(|(free, read)| {
            read.elapsed() < FRESH_FOR && self.promise(bytes, free).is_ok()
        })
    }

    /// Lets the reservation lapse if a review is due, and says when the next one is.
    pub(crate) fn review(&mut self) -> Instant {
        if Instant::now() >= self.next_review {
            let progress = self.stored.saturating_sub(self.stored_at_review);
            self.promise_at_most(progress.saturating_mul(REVIEWS_AHEAD));
            (self.next_review, self.stored_at_review) = (Instant::now() + REVIEW, self.stored);
        }
        self.next_review
    }

    /// Makes sure that `bytes` more are promised to this upload. Blocks.
    fn reserve(&mut self, bytes: u64) -> Result<(), Rejection> {
        let deadline = Instant::now() + CLEAN_UP_TIME;
        loop {
            // Read first, since the other files may go right after a try that fails.
            let others_have_files = self.quota.stored() > self.stored;
            match self.try_reserve(bytes) {
                Err(_) if others_have_files && Instant::now() < deadline => {
                    std::thread::sleep(CLEAN_UP_TIME / 20);
                }
                outcome => return outcome,
            }
        }
    }

    fn try_reserve(&mut self, bytes: u64) -> Result<(), Rejection> {
        let more = bytes.saturating_sub(self.promised);
        if more == 0 {
            return Ok(());
        }
        let free = free_space(&self.quota.dir).map_err(failed)?;
        self.quota.ledger.lock().last_free_space = Some((free, Instant::now()));
        self.promise(more, free)
    }

    fn promise(&mut self, more: u64, free: u64) -> Result<(), Rejection> {
        let mut ledger = self.quota.ledger.lock();
        let promised = ledger.promised.saturating_add(more);
        if !ledger
            .max_size
            .allows(promised.saturating_add(ledger.stored))
        {
            return Err(full().cause(format_args!("[spool] max_size is {}", ledger.max_size)));
        }
        if free < promised.saturating_add(ledger.min_free.0) {
            let min_free = ledger.min_free;
            let cause = format!("{free} bytes are free, and [spool] min_free is {min_free}");
            return Err(full().cause(cause));
        }
        ledger.promised = promised;
        self.promised += more;
        Ok(())
    }

    /// Enters `bytes` that are about to be written. Blocks.
    pub(crate) fn spend(&mut self, bytes: u64) -> Result<(), Rejection> {
        self.reserve(bytes)?;
        self.promise_at_most(self.promised - bytes);
        self.set_stored(self.stored + bytes);
        Ok(())
    }

    /// Enters what is on disk, whatever the limits say.
    pub(crate) fn set_stored(&mut self, bytes: u64) {
        let mut ledger = self.quota.ledger.lock();
        ledger.stored = ledger.stored - self.stored + bytes;
        self.stored = bytes;
    }

    /// Gives back the rest of the promise. The upload may go on, on whatever room is left then.
    pub(crate) fn promise_at_most(&mut self, bytes: u64) {
        let surplus = self.promised.saturating_sub(bytes);
        self.quota.ledger.lock().promised -= surplus;
        self.promised -= surplus;
    }

    pub(crate) fn stored(&self) -> u64 {
        self.stored
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut ledger = self.quota.ledger.lock();
        ledger.stored -= self.stored;
        ledger.promised -= self.promised;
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
        let (mut first, mut second) = (quota.reservation(0), quota.reservation(0));
        first.reserve(60).unwrap();
        first.spend(10).unwrap();
        assert_eq!(second.reserve(41).unwrap_err().code, Code::SpoolFull);
        second.spend(40).unwrap();
        assert_eq!(quota.stored(), 50);

        first.promise_at_most(0);
        second.reserve(50).unwrap();
        drop((first, second));
        quota.reservation(0).reserve(100).unwrap();
    }

    #[test]
    fn min_free_is_kept() {
        let mut reservation = quota(Limit::UNLIMITED, u64::MAX / 2).reservation(0);
        assert_eq!(reservation.reserve(1).unwrap_err().code, Code::SpoolFull);
    }
}
