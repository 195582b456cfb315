//! A request's files in a folder of the spool.

pub(super) mod folder;
pub(crate) mod scratch;
pub(crate) mod secret;
pub(crate) mod trial;

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures::{StreamExt, TryFutureExt, TryStreamExt};
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout_at};

use self::folder::Folder;
use super::files::{Chunks, StoredFiles};
use super::queue::{Batch, Receiver};
use super::quota::{Quota, Reservation};
use super::refusals::failed;
use super::{queue, writer};
use crate::base::activity::{Activity, Busy};
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::{FileMode, Store};
use crate::store::manifest::{Location, Write};

/// How long one upload may keep a disk thread while its next batch is always ready.
const TURN: Duration = Duration::from_millis(50);
/// About half a minute. After that a folder is left to the sweep.
const REMOVAL_RETRIES: u32 = 40;

/// Folders whose request is over, and which the app may still hold.
pub(crate) static REMOVALS: Activity = Activity::new();

/// The contents are shared with the write that is running, so that clean-up comes after it.
pub(super) struct DiskFiles(Arc<Contents>);

struct Contents {
    id: Id,
    spool: PathBuf,
    /// Set by [`Self::folder`].
    folder: OnceLock<Arc<Folder>>,
    file_mode: FileMode,
    reservation: Arc<Reservation>,
}

/// The file being written, and how many there are.
#[derive(Default)]
struct Cursor {
    file: Option<File>,
    files: usize,
}

impl DiskFiles {
    /// Reserves the room. If the whole body will be one batch, making the folder is left to its
    /// write, since a hop to a disk thread costs more than that work does.
    pub(super) async fn open(
        spool: &Path,
        quota: &Arc<Quota>,
        file_mode: FileMode,
        length: Option<u64>,
    ) -> Result<Self, Rejection> {
        let reservation = quota.reservation(0);
        let small = length.filter(|length| *length <= queue::BATCH_SIZE as u64);
        let is_reserved = small.is_some_and(|length| reservation.reserve_at_once(length));
        let files = Self(Arc::new(Contents {
            id: Id::random(),
            spool: spool.to_owned(),
            folder: OnceLock::new(),
            file_mode,
            reservation: reservation.clone(),
        }));
        if !is_reserved {
            let contents = files.0.clone();
            let make_folder = move || contents.folder().map(drop);
            let length = length.unwrap_or(0);
            reservation.reserve_ahead(length, make_folder).await?;
        }
        Ok(files)
    }

    /// Makes a file that is in the spool already, and counts against the quota there, the first. Blocks.
    pub(super) fn link(&self, file: &Path) -> io::Result<()> {
        let path = self.path(0);
        fs::hard_link(file, &path).or_else(|_| fs::copy(file, &path).map(drop))?;
        // With a third name, an earlier delivery has kept the file, and has chosen its mode.
        if fs::metadata(&path)?.nlink() > 2 {
            return Ok(());
        }
        fs::set_permissions(&path, Permissions::from_mode(self.0.file_mode.0))
    }

    fn path(&self, file: usize) -> PathBuf {
        self.0.spool.join(format!("{}/{file}", self.0.id))
    }
}

#[async_trait]
impl StoredFiles for DiskFiles {
    fn id(&self) -> Id {
        self.0.id
    }

    fn store(&self) -> Store {
        Store::Disk
    }

    async fn fill(&self, mut writes: Receiver) -> Result<(), Rejection> {
        let reservation = &self.0.reservation;
        let (mut cursor, mut unwritten) = (Cursor::default(), None);
        loop {
            let review = reservation.review().into();
            let batch = match unwritten.take() {
                Some(batch) => batch,
                None => match timeout_at(review, writes.next()).await {
                    Ok(Some(batch)) => batch,
                    Ok(None) => break,
                    Err(_) => continue,
                },
            };
            let (contents, size) = (self.0.clone(), writer::size(&batch));
            let write = move || {
                let unwritten = contents.keep_writing(&mut cursor, batch, &mut writes)?;
                Ok((cursor, writes, unwritten))
            };
            (cursor, writes, unwritten) = reservation.spend(size, write).await?;
        }
        if self.0.folder.get().is_none() {
            let contents = self.0.clone();
            blocking(move || contents.folder().map(drop)).await?;
        }
        reservation.drop_promise();
        Ok(())
    }

    async fn locate(&self, file: usize) -> Result<Location, Rejection> {
        let path = format!("{}/{file}", self.0.id);
        Ok(Location::Disk { path })
    }

    fn read(&self, file: usize) -> Chunks {
        let path = self.path(file);
        let open = move || {
            let file = File::open(path)?;
            let size = file.metadata()?.len();
            Ok(writer::read(file, 0..size))
        };
        blocking(open).try_flatten_stream().map_err(failed).boxed()
    }
}

impl Contents {
    /// The first call makes the folder. Blocks.
    fn folder(&self) -> Result<&Folder, Rejection> {
        if let Some(folder) = self.folder.get() {
            return Ok(folder);
        }
        let folder = Folder::create(&self.spool, self.id).map_err(failed)?;
        Ok(self.folder.get_or_init(|| Arc::new(folder)))
    }

    /// Writes the batch, and then each further one that is ready. A thread that went back to its
    /// pool in between would leave the disk idle for as long as two wake-ups take. Returns a batch
    /// for which there is no room yet. Blocks.
    fn keep_writing(
        &self,
        cursor: &mut Cursor,
        mut batch: Batch,
        writes: &mut Receiver,
    ) -> Result<Option<Batch>, Rejection> {
        let started = Instant::now();
        let finds_room = |batch: &Batch| self.reservation.try_spend(writer::size(batch)).is_ok();
        loop {
            self.write(cursor, &batch)?;
            drop(batch);
            match (started.elapsed() < TURN).then(|| writes.next_ready()) {
                Some(Some(next)) if finds_room(&next) => batch = next,
                unwritten => return Ok(unwritten.flatten()),
            }
        }
    }

    fn write(&self, cursor: &mut Cursor, writes: &[Write]) -> Result<(), Rejection> {
        let folder = self.folder()?;
        for run in writer::by_file(writes) {
            if let Some(Write::NextFile) = run.first() {
                let file = folder.create_file(&cursor.files.to_string(), self.file_mode);
                cursor.file = Some(file.map_err(failed)?);
                cursor.files += 1;
            }
            if let Some(file) = &cursor.file {
                writer::append(file, run).map_err(failed)?;
            }
        }
        Ok(())
    }
}

impl Drop for Contents {
    fn drop(&mut self) {
        self.reservation.drop_promise();
        // With no runtime the process is ending, and the next sweep does this.
        if let (Some(folder), Ok(runtime)) = (self.folder.take(), Handle::try_current()) {
            let reservation = self.reservation.clone();
            runtime.spawn(remove_when_free(folder, reservation, REMOVALS.begin()));
        }
    }
}

/// Waits out the app's lease. The bytes count against the quota until they are gone.
async fn remove_when_free(folder: Arc<Folder>, _reservation: Arc<Reservation>, _busy: Busy<'_>) {
    let (mut pause, mut failures) = (Duration::from_millis(5), 0);
    loop {
        let attempt = folder.clone();
        match blocking(move || attempt.try_remove()).await {
            Ok(true) => return,
            Ok(false) => {}
            // Often no descriptor is free, which passes.
            Err(_) if failures < REMOVAL_RETRIES => failures += 1,
            Err(error) => {
                return tracing::warn!(id = %folder.id(), %error, "cannot remove a spool folder");
            }
        }
        sleep(pause).await;
        pause = Duration::from_secs(1).min(pause * 2);
    }
}
