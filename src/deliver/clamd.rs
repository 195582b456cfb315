//! A client for ClamAV's daemon, whose "clean" means that the bytes were read.
//!
//! clamd answers OK for a stream over its `MaxFileSize` or `MaxScanSize` without reading it, and
//! has no command that tells those limits. So an OK counts only once clamd has also found the
//! marker in a trial stream that is at least as long.

pub(crate) mod reply;
pub(crate) mod stream;
pub(crate) mod trial;

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use self::reply::Verdict;
use self::stream::Stream;
use crate::config::{Address, Scanner};

/// How long a trial is believed. clamd may be restarted with other limits.
const PROOF_LASTS: Duration = Duration::from_secs(60);

pub(crate) const NO_MARKER: &str = "it does not report the marker of a trial, so there is no \
    telling what it reads; leave ScanArchive and HeuristicAlerts on";
const NOT_READ: &str = "over MaxFileSize or MaxScanSize";

/// Why clamd gave no verdict, for the operator.
pub(crate) type Failure = String;

pub(crate) struct Clamd {
    pub(crate) address: Address,
    pub(crate) settings: Scanner,
    turns: Semaphore,
    /// The longest trial that clamd has read lately, and when.
    proof: Mutex<Option<(u64, Instant)>>,
}

impl Clamd {
    pub(crate) fn new(address: Address, settings: Scanner) -> Self {
        Self {
            address,
            settings,
            turns: Semaphore::new(settings.max_scans.min(Semaphore::MAX_PERMITS)),
            proof: Mutex::default(),
        }
    }

    /// The right to have one stream open at a time.
    pub(crate) async fn turn(&self) -> Result<SemaphorePermit<'_>, Failure> {
        let turn = timeout(self.settings.timeout, self.turns.acquire()).await;
        let busy = || "no turn within the timeout; see [scanner] max_scans".to_owned();
        turn.ok().and_then(Result::ok).ok_or_else(busy)
    }

    pub(crate) async fn open(&self) -> Result<Stream, Failure> {
        let stream = Stream::open(&self.address, self.settings.timeout).await;
        stream.inspect_err(|_| *self.proof.lock() = None)
    }

    /// Ends a stream, and makes sure that an OK can be believed.
    pub(crate) async fn judge(&self, stream: Stream) -> Result<Verdict, Failure> {
        let size = stream.size();
        let verdict = stream.finish().await;
        match verdict.inspect_err(|_| *self.proof.lock() = None)? {
            Verdict::Clean if !self.is_proven(size) => self.reads(size).await,
            verdict => Ok(verdict),
        }
    }

    /// Finds out by a trial whether clamd reads a file of this size. `Clean` says that it does.
    pub(crate) async fn reads(&self, size: u64) -> Result<Verdict, Failure> {
        match self.try_marker(size).await? {
            Verdict::Infected(_) => {
                if !self.is_proven(size) {
                    *self.proof.lock() = Some((size, Instant::now()));
                }
                Ok(Verdict::Clean)
            }
            // Either the size is too much, or the marker means nothing to this clamd.
            Verdict::Clean => match self.try_marker(0).await? {
                Verdict::Infected(_) => Ok(Verdict::Unread(NOT_READ.to_owned())),
                _ => Err(NO_MARKER.to_owned()),
            },
            unread => Ok(unread),
        }
    }

    async fn try_marker(&self, size: u64) -> Result<Verdict, Failure> {
        let Some(chunks) = trial::marked(size) else {
            return Ok(Verdict::Unread("over ClamAV's bound of 2 GiB".to_owned()));
        };
        let mut stream = self.open().await?;
        for chunk in chunks {
            if !stream.send(&chunk).await {
                break;
            }
        }
        stream.finish().await
    }

    fn is_proven(&self, size: u64) -> bool {
        let proof = *self.proof.lock();
        proof.is_some_and(|(read, at)| size <= read && at.elapsed() < PROOF_LASTS)
    }
}
