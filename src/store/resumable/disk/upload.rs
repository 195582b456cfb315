//! One upload in the hands of one request.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::slot::{Slot, Turn};
use super::state;
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::base::time::unix_time;
use crate::config::Policy;
use crate::store::files::{Chunks, StoredFiles};
use crate::store::manifest::Write;
use crate::store::refusals::failed;
use crate::store::resumable::record::{Answer, Record};
use crate::store::resumable::{CHECKPOINT, TURN_TIMEOUT, Upload, locked, not_found};
use crate::store::{Spool, create_shared, queue, writer};

const DATA: &str = "data";
pub(super) const ANSWER: &str = "answer";

struct DiskUpload {
    id: Id,
    slot: Arc<Slot>,
    /// Shared with the blocking call that is running, so that the locks outlast it.
    held: Arc<Mutex<Held>>,
}

/// The blocking side of a [`DiskUpload`].
pub(super) struct Held {
    id: Id,
    path: PathBuf,
    pub(super) record: Record,
    /// The bytes in the file. Those past the record's offset are not committed yet.
    written: u64,
    /// Keeps other gateways out. Declared first, so that it is let go before the turn.
    _lock: File,
    turn: Turn,
}

#[async_trait]
impl Upload for DiskUpload {
    fn id(&self) -> Id {
        self.id
    }

    fn record(&self) -> Record {
        self.held.lock().record.clone()
    }

    async fn lend(
        &self,
        spool: &Spool,
        policy: &Policy,
    ) -> Result<Box<dyn StoredFiles>, Rejection> {
        let data = self.held.lock().path.join(DATA);
        let size = self.record().offset;
        let files = spool.open_with_file(policy, data, size).await?;
        // After a timeout, the endpoint may still be at work in the folder of the last delivery.
        let earlier = self.slot.lent_in.lock().clone();
        let returned = async {
            while let Some(earlier) = &earlier
                && tokio::fs::try_exists(earlier).await.unwrap_or(false)
            {
                sleep(Duration::from_millis(20)).await;
            }
        };
        timeout(TURN_TIMEOUT, returned)
            .await
            .map_err(|_| locked())?;
        *self.slot.lent_in.lock() = Some(spool.dir().join(files.id().as_str()));
        self.roll_back().await?;
        if !self.record().has_all_bytes() {
            let detail = "The stored bytes have changed; send them again.";
            return Err(Code::OffsetMismatch.because(detail));
        }
        Ok(files)
    }

    async fn wanted(&self) {
        self.slot.wanted().await;
    }

    async fn read(&self, start: u64) -> Result<Chunks, Rejection> {
        let open = |held: &mut Held| File::open(held.path.join(DATA));
        let chunks = writer::read(self.with(open).await?, start..self.record().offset);
        Ok(chunks.map_err(failed).boxed())
    }

    async fn reserve(&self, bytes: u64) -> Result<(), Rejection> {
        self.slot.reservation.reserve_ahead(bytes, || Ok(())).await
    }

    async fn fill(
        &self,
        mut writes: queue::Receiver,
        keep_for: Option<Duration>,
    ) -> Result<(), Rejection> {
        let mut checkpoint = None;
        loop {
            let next = match checkpoint {
                Some(checkpoint) => timeout_at(checkpoint, writes.next()).await,
                None => Ok(writes.next().await),
            };
            match next {
                Ok(None) => return Ok(()),
                Ok(Some(batch)) => {
                    let (held, size) = (self.held.clone(), writer::size(&batch));
                    let write = move || held.lock().append(&batch).map_err(failed);
                    self.slot.reservation.spend(size, write).await?;
                    checkpoint = checkpoint.or(keep_for.map(|_| Instant::now() + CHECKPOINT));
                }
                Err(_) => {}
            }
            let due = checkpoint.take_if(|checkpoint| *checkpoint <= Instant::now());
            if let (Some(_), Some(keep_for)) = (due, keep_for) {
                self.commit(None, keep_for).await?;
            }
        }
    }

    async fn commit(&self, length: Option<u64>, keep_for: Duration) -> Result<(), Rejection> {
        self.with(move |held| held.commit(length, keep_for)).await
    }

    async fn roll_back(&self) -> Result<(), Rejection> {
        self.with(Held::roll_back).await
    }

    async fn settle(
        &self,
        answer: Answer,
        body: Bytes,
        keep_for: Duration,
    ) -> Result<(), Rejection> {
        self.with(move |held| {
            // That the endpoint has run matters more than what it said.
            let has_body =
                answer.has_body && state::write_durably(&held.path.join(ANSWER), &body).is_ok();
            let mut record = held.record.clone();
            record.answer = Some(Answer { has_body, ..answer });
            record.keep_for(keep_for);
            held.save_answered(record);
            Ok(())
        })
        .await
    }

    async fn remove(&self) -> Result<(), Rejection> {
        self.with(Held::remove).await
    }
}

impl DiskUpload {
    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Held) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Rejection> {
        let held = self.held.clone();
        blocking(move || work(&mut held.lock()))
            .await
            .map_err(failed)
    }
}

impl Held {
    pub(super) fn create(path: PathBuf, id: Id, turn: Turn, record: Record) -> io::Result<Self> {
        // Private, since a folder's name is all that it takes to finish an upload.
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&path)?;
        let fill = || {
            let lock = File::open(&path)?;
            lock.try_lock()?;
            create_shared(&path.join(DATA))?;
            state::write(&record, &path)?;
            File::open(path.join(".."))?.sync_all()?;
            Ok(lock)
        };
        let lock = fill().inspect_err(|_: &io::Error| drop(fs::remove_dir_all(&path)))?;
        Ok(Self {
            id,
            path,
            record,
            written: 0,
            _lock: lock,
            turn,
        })
    }

    pub(super) fn open(path: PathBuf, id: Id, turn: Turn) -> Result<Self, Rejection> {
        let gone = || {
            turn.slot.forget();
            not_found()
        };
        let lock = File::open(&path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => gone(),
            _ => failed(error),
        })?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => locked(),
            TryLockError::Error(error) => failed(error),
        })?;
        let record = state::read(&path).map_err(failed)?.ok_or_else(gone)?;
        let mut held = Self {
            id,
            path,
            record,
            written: 0,
            _lock: lock,
            turn,
        };
        let unsaved = held.turn.slot.unsaved.lock().take();
        if let Some(record) = unsaved {
            held.save_answered(record);
        }
        held.roll_back().map_err(failed)?;
        Ok(held)
    }

    pub(super) fn into_upload(self) -> Box<dyn Upload> {
        Box::new(DiskUpload {
            id: self.id,
            slot: self.turn.slot.clone(),
            held: Arc::new(Mutex::new(self)),
        })
    }

    pub(super) fn remove(&mut self) -> io::Result<()> {
        // The record goes first: without it the rest is only a leftover.
        fs::remove_file(self.path.join(state::FILE))?;
        self.turn.slot.forget();
        fs::remove_dir_all(&self.path)
    }

    fn data(&self) -> io::Result<File> {
        OpenOptions::new().append(true).open(self.path.join(DATA))
    }

    fn append(&mut self, batch: &[Write]) -> io::Result<()> {
        let file = self.data()?;
        // What was whole before this batch can still be committed.
        writer::append(&file, batch).inspect_err(|_| drop(file.set_len(self.written)))?;
        self.written += writer::size(batch);
        Ok(())
    }

    fn commit(&mut self, length: Option<u64>, keep_for: Duration) -> io::Result<()> {
        let mut record = self.record.clone();
        record.advance(self.written, length);
        let file = self.data()?;
        if record.has_all_bytes() {
            // A whole second in the past, so that any write differs and a backup does not.
            let time = unix_time(SystemTime::now()).saturating_sub(1);
            file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(time))?;
            record.sealed = Some(time);
            file.sync_all()?;
        } else {
            file.sync_data()?;
        }
        record.keep_for(keep_for);
        self.save(record)
    }

    fn roll_back(&mut self) -> io::Result<()> {
        if self.record.answer.is_none() {
            let path = self.path.join(DATA);
            let changed = path.metadata().and_then(|file| file.modified());
            if self.record.sealed.is_some() && self.record.sealed != changed.ok().map(unix_time) {
                // The file is the app's by now. The client has to send the bytes again.
                let _ = fs::remove_file(&path);
                let mut record = self.record.clone();
                (record.offset, record.sealed, record.length_came_last) = (0, None, false);
                self.save(record)?;
            }
            let file = self.data().or_else(|_| create_shared(&path))?;
            let size = file.metadata()?.len();
            self.record.offset = self.record.offset.min(size);
            if size > self.record.offset {
                file.set_len(self.record.offset)?;
            }
        }
        self.written = self.record.offset;
        self.turn.slot.update(&self.record);
        Ok(())
    }

    /// Cannot fail, or the endpoint would run again: memory keeps what the disk does not take.
    fn save_answered(&mut self, record: Record) {
        match state::write(&record, &self.path) {
            Ok(()) => drop(fs::remove_file(self.path.join(DATA))),
            Err(_) => *self.turn.slot.unsaved.lock() = Some(record.clone()),
        }
        self.turn.slot.update(&record);
        self.record = record;
    }

    fn save(&mut self, record: Record) -> io::Result<()> {
        state::write(&record, &self.path)?;
        self.turn.slot.update(&record);
        self.record = record;
        Ok(())
    }
}
