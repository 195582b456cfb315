//! Resumable uploads in `<spool>/uploads/<id>/`.
//!
//! The disk is the only truth about an upload, so it does not matter how the last process ended.
//! Memory holds just what spares a look at the disk: whose turn it is, the quota and the expiry.

mod slot;
mod state;
mod upload;

use std::collections::{HashMap, HashSet};
use std::fs;
use std::io;
use std::io::ErrorKind::{InvalidData, UnexpectedEof};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use parking_lot::Mutex;

use self::slot::Slot;
use self::upload::Held;
use super::record::Record;
use super::{TURN_TIMEOUT, Upload, UploadStore, locked, not_found};
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::base::time::unix_time;
use crate::config::Policy;
use crate::store::Spool;
use crate::store::disk::folder::entries;
use crate::store::quota::Quota;
use crate::store::refusals::failed;
use crate::telemetry::metrics::{METRICS, UploadEvent};

/// An upload with no bytes uses no quota, so their number needs a bound of its own.
const MAX_UNFINISHED: usize = 100_000;
/// A folder that has had no record for this long was left by a crash.
const UNBORN_FOR: Duration = Duration::from_secs(60);

pub(crate) struct DiskUploads {
    dir: PathBuf,
    quota: Arc<Quota>,
    slots: Mutex<HashMap<Id, Arc<Slot>>>,
    /// As of the last review, plus those made since.
    unfinished: AtomicUsize,
    /// Uploads and bytes by route. A route stays, so that its gauges get back to zero.
    reported: Mutex<HashMap<Arc<str>, (u64, u64)>>,
}

impl DiskUploads {
    pub(crate) fn new(spool: &Spool) -> Self {
        Self {
            dir: spool.dir().join("uploads"),
            quota: spool.quota().clone(),
            slots: Mutex::default(),
            unfinished: AtomicUsize::new(0),
            reported: Mutex::default(),
        }
    }

    /// Enters what an earlier process, or another gateway, left in the spool. Blocks.
    pub(crate) fn adopt(&self) {
        let known = self.snapshot();
        let found = match self.list() {
            Ok(found) => found,
            Err(error) => return tracing::warn!(%error, "cannot list the resumable uploads"),
        };
        for (id, slot) in known {
            // Another gateway may have gone on with it.
            if slot.summary().is_unfinished
                && let Some(_turn) = slot.try_turn()
            {
                match state::read(&self.path(id)) {
                    Ok(Some(record)) => slot.update(&record),
                    Ok(None) => slot.forget(),
                    Err(_) => {}
                }
            }
        }
        for id in found {
            if self.slots.lock().contains_key(&id) {
                continue;
            }
            let path = self.path(id);
            let age = || path.metadata().ok()?.modified().ok()?.elapsed().ok();
            match state::read(&path) {
                Ok(Some(record)) => drop(self.slot(id, &record)),
                Ok(None) if age() > Some(UNBORN_FOR) => drop(fs::remove_dir_all(&path)),
                Ok(None) => {}
                Err(error) => {
                    tracing::warn!(upload = id.abridged(), %error, "leaving a resumable upload alone")
                }
            }
        }
    }

    /// Removes expired uploads, saves unsaved answers and lets idle reservations lapse. Blocks.
    pub(crate) fn review(&self) {
        self.slots.lock().retain(|_, slot| !slot.summary().is_gone);
        let now = unix_time(SystemTime::now());
        let mut unfinished = 0;
        for (id, slot) in self.snapshot() {
            slot.reservation.review();
            let summary = slot.summary();
            unfinished += usize::from(summary.is_unfinished);
            let is_unsaved = slot.unsaved.lock().is_some();
            if (summary.expires < now || is_unsaved)
                && let Some(turn) = slot.try_turn()
                && let Ok(mut held) = Held::open(self.path(id), id, turn)
                // Another gateway may have moved the expiry.
                && held.record.has_expired()
                && held.remove().is_ok()
                && held.record.answer.is_none()
            {
                METRICS.upload_event(&summary.route, UploadEvent::Expired);
            }
        }
        self.unfinished.store(unfinished, Relaxed);
    }

    /// Brings the gauges of unfinished uploads up to date.
    pub(crate) fn report(&self) {
        let mut totals = self.reported.lock();
        totals.values_mut().for_each(|total| *total = (0, 0));
        for (_, slot) in self.snapshot() {
            let summary = slot.summary();
            if summary.is_unfinished {
                let (uploads, bytes) = totals.entry(summary.route).or_default();
                *uploads += 1;
                *bytes += slot.reservation.stored();
            }
        }
        for (route, (uploads, bytes)) in totals.iter() {
            METRICS.set_unfinished(route, *uploads, *bytes);
        }
    }

    fn snapshot(&self) -> HashMap<Id, Arc<Slot>> {
        self.slots.lock().clone()
    }

    fn slot(&self, id: Id, record: &Record) -> Arc<Slot> {
        let mut slots = self.slots.lock();
        let new = || Arc::new(Slot::new(&self.quota, record));
        slots.entry(id).or_insert_with(new).clone()
    }

    fn list(&self) -> io::Result<HashSet<Id>> {
        let id = |entry: fs::DirEntry| entry.file_name().to_str().and_then(Id::parse);
        let ids = entries(&self.dir)?.map(|entry| entry.map(id));
        ids.filter_map(Result::transpose).collect()
    }

    fn path(&self, id: Id) -> PathBuf {
        self.dir.join(id.as_str())
    }
}

#[async_trait]
impl UploadStore for Arc<DiskUploads> {
    async fn create(&self, record: Record, _: &Policy) -> Result<Box<dyn Upload>, Rejection> {
        if self.unfinished.fetch_add(1, Relaxed) >= MAX_UNFINISHED {
            let detail = "The server holds too many unfinished uploads; try again later.";
            return Err(Code::TooManyUploads
                .because(detail)
                .retry_after(TURN_TIMEOUT));
        }
        let id = Id::random();
        let slot = Arc::new(Slot::new(&self.quota, &record));
        let turn = slot.take_turn().await;
        let (uploads, reservation) = (self.clone(), slot.reservation.clone());
        let room = record.length.unwrap_or(0).max(1);
        let create = move || {
            // Before the folder exists, so that `adopt` never makes a second slot for it.
            uploads.slots.lock().insert(id, slot.clone());
            let held = Held::create(uploads.path(id), id, turn, record);
            held.inspect_err(|_| slot.forget()).map_err(failed)
        };
        Ok(reservation.reserve_ahead(room, create).await?.into_upload())
    }

    async fn peek(&self, id: Id) -> Result<Record, Rejection> {
        let slot = self.slots.lock().get(&id).cloned();
        let slot = slot.filter(|slot| !slot.summary().is_gone);
        if let Some(record) = slot.and_then(|slot| slot.unsaved.lock().clone()) {
            return Ok(record);
        }
        let path = self.path(id);
        match blocking(move || state::read(&path)).await {
            Ok(Some(record)) if !record.has_expired() => Ok(record),
            Ok(_) => Err(not_found()),
            // A corrupt record will never open, so let the client start anew.
            Err(error) if matches!(error.kind(), InvalidData | UnexpectedEof) => {
                Err(not_found().cause(error))
            }
            Err(error) => Err(failed(error)),
        }
    }

    async fn hold(&self, id: Id, seen: &Record) -> Result<Box<dyn Upload>, Rejection> {
        let slot = self.slot(id, seen);
        let turn = tokio::time::timeout(TURN_TIMEOUT, slot.take_turn()).await;
        let (turn, path) = (turn.map_err(|_| locked())?, self.path(id));
        let held = blocking(move || Held::open(path, id, turn)).await?;
        Ok(held.into_upload())
    }

    async fn answer_body(&self, id: Id) -> Result<Vec<u8>, Rejection> {
        let path = self.path(id).join(upload::ANSWER);
        blocking(move || fs::read(path)).await.map_err(failed)
    }
}
