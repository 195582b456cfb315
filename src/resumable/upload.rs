//! One upload in the hands of one request.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::record::{self, Answer, Record};
use super::slot::{Slot, Turn};
use super::{TURN_TIMEOUT, locked, not_found};
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::base::time::unix_time;
use crate::manifest::Write;
use crate::spool::{Chunks, create_shared, queue, writer};

const DATA: &str = "data";
pub(super) const ANSWER: &str = "answer";
/// How much of a long request a crash can cost.
const CHECKPOINT: Duration = Duration::from_secs(1);

/// While this exists, no other request of any gateway changes the upload.
pub(crate) struct Upload {
    pub(crate) id: Id,
    slot: Arc<Slot>,
    /// Shared with the blocking call that is running, so that the locks outlast it.
    held: Arc<Mutex<Held>>,
}

/// The blocking side of an [`Upload`].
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

impl From<Held> for Upload {
    fn from(held: Held) -> Self {
        Self {
            id: held.id,
            slot: held.turn.slot.clone(),
            held: Arc::new(Mutex::new(held)),
        }
    }
}

impl Upload {
    pub(crate) fn record(&self) -> Record {
        self.held.lock().record.clone()
    }

    pub(crate) fn data_path(&self) -> PathBuf {
        self.held.lock().path.join(DATA)
    }

    /// Notes the folder in which the app is about to get the file, once it has let go of the last.
    /// After a timeout, the endpoint may still be at work.
    pub(crate) async fn lend(&self, folder: PathBuf) -> Result<(), Rejection> {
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
        *self.slot.lent_in.lock() = Some(folder);
        self.roll_back().await?;
        let changed =
            || Code::OffsetMismatch.because("The stored bytes have changed; send them again.");
        self.record()
            .has_all_bytes()
            .then_some(())
            .ok_or_else(changed)
    }

    /// Resolves once a newer request wants the upload.
    pub(crate) async fn wanted(&self) {
        self.slot.wanted().await;
    }

    /// The committed bytes from `start` on.
    pub(crate) async fn read(&self, start: u64) -> Result<Chunks, Rejection> {
        self.with(move |held| {
            Ok(writer::read(
                File::open(held.path.join(DATA))?,
                start..held.record.offset,
            ))
        })
        .await
    }

    pub(crate) async fn reserve(&self, bytes: u64) -> Result<(), Rejection> {
        self.with(move |held| held.turn.slot.reservation.lock().reserve_ahead(bytes))
            .await
    }

    /// Appends until the sender is dropped. With `keep_for`, it also commits from time to time.
    pub(crate) async fn fill(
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
                    self.with(move |held| held.append(&batch)).await?;
                    checkpoint = checkpoint.or(keep_for.map(|_| Instant::now() + CHECKPOINT));
                }
                Err(_) => {}
            }
            if let Some(keep_for) = keep_for
                && checkpoint
                    .take_if(|checkpoint| *checkpoint <= Instant::now())
                    .is_some()
            {
                self.commit(None, keep_for).await?;
            }
        }
    }

    /// Makes what was appended durable, along with a `length` that has only now been declared.
    pub(crate) async fn commit(
        &self,
        length: Option<u64>,
        keep_for: Duration,
    ) -> Result<(), Rejection> {
        self.with(move |held| {
            let mut record = held.record.clone();
            if record.length.is_none() {
                (record.length, record.length_came_last) = (length, length == Some(record.offset));
            }
            record.offset = held.written;
            let file = held.data()?;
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
            Ok(held.save(record)?)
        })
        .await
    }

    /// Drops what was appended since the last commit.
    pub(crate) async fn roll_back(&self) -> Result<(), Rejection> {
        self.with(|held| Ok(held.roll_back()?)).await
    }

    /// Trades the bytes for the app's answer, which stands for them from now on.
    pub(crate) async fn settle(
        &self,
        answer: Answer,
        body: Bytes,
        keep_for: Duration,
    ) -> Result<(), Rejection> {
        self.with(move |held| {
            // That the endpoint has run matters more than what it said.
            let has_body =
                answer.has_body && record::write_durably(&held.path.join(ANSWER), &body).is_ok();
            let mut record = held.record.clone();
            record.answer = Some(Answer { has_body, ..answer });
            record.keep_for(keep_for);
            held.save_answered(record);
            Ok(())
        })
        .await
    }

    pub(crate) async fn remove(&self) -> Result<(), Rejection> {
        self.with(|held| Ok(held.remove()?)).await
    }

    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Held) -> Result<T, Rejection> + Send + 'static,
    ) -> Result<T, Rejection> {
        let held = self.held.clone();
        blocking(move || work(&mut held.lock())).await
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
            lock.lock()?;
            create_shared(&path.join(DATA))?;
            record.write(&path)?;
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
            _ => error.into(),
        })?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => locked(),
            TryLockError::Error(error) => error.into(),
        })?;
        let record = Record::read(&path)?.ok_or_else(gone)?;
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
        held.roll_back()?;
        Ok(held)
    }

    pub(super) fn remove(&mut self) -> io::Result<()> {
        // The record goes first: without it the rest is only a leftover.
        fs::remove_file(self.path.join(record::FILE))?;
        self.turn.slot.forget();
        fs::remove_dir_all(&self.path)
    }

    fn data(&self) -> io::Result<File> {
        OpenOptions::new().append(true).open(self.path.join(DATA))
    }

    fn append(&mut self, batch: &[Write]) -> Result<(), Rejection> {
        let size = writer::size(batch) as u64;
        self.turn.slot.reservation.lock().spend(size)?;
        let file = self.data()?;
        // What was whole before this batch can still be committed.
        writer::append(&file, batch).inspect_err(|_| drop(file.set_len(self.written)))?;
        self.written += size;
        Ok(())
    }

    fn roll_back(&mut self) -> io::Result<()> {
        if self.record.answer.is_none() {
            let path = self.path.join(DATA);
            let changed = path
                .metadata()
                .and_then(|file| file.modified())
                .map(crate::base::time::unix_time);
            if self
                .record
                .sealed
                .is_some_and(|sealed| changed.ok() != Some(sealed))
            {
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
        match record.write(&self.path) {
            Ok(()) => drop(fs::remove_file(self.path.join(DATA))),
            Err(_) => *self.turn.slot.unsaved.lock() = Some(record.clone()),
        }
        self.turn.slot.update(&record);
        self.record = record;
    }

    fn save(&mut self, record: Record) -> io::Result<()> {
        record.write(&self.path)?;
        self.turn.slot.update(&record);
        self.record = record;
        Ok(())
    }
}
