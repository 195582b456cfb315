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
use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, TryFutureExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout_at};

use self::folder::Folder;
use super::files::{Chunks, StoredFiles};
use super::quota::{Quota, Reservation};
use super::refusals::failed;
use super::{queue, writer};
use crate::base::activity::{Activity, Busy};
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::{FileMode, Store};
use crate::store::manifest::{Location, Write};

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
    reservation: Arc<Mutex<Reservation>>,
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
        let mut reservation = quota.reservation(0);
        let small = length.filter(|length| *length <= queue::BATCH_SIZE as u64);
        let is_reserved = small.is_some_and(|length| reservation.reserve_at_once(length));
        let files = Self(Arc::new(Contents {
            id: Id::random(),
            spool: spool.to_owned(),
            folder: OnceLock::new(),
            file_mode,
            reservation: Arc::new(Mutex::new(reservation)),
        }));
        if !is_reserved {
            let contents = files.0.clone();
            let prepare = move || {
                let length = length.unwrap_or(0);
                contents.reservation.lock().reserve_ahead(length)?;
                contents.folder().map(drop)
            };
            blocking(prepare).await?;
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

    async fn fill(&self, mut writes: queue::Receiver) -> Result<(), Rejection> {
        let reservation = &self.0.reservation;
        let mut cursor = Cursor::default();
        loop {
            let review = reservation.lock().review();
            match timeout_at(review.into(), writes.next()).await {
                Ok(None) => break,
                Ok(Some(batch)) => {
                    let contents = self.0.clone();
                    let write = move || {
                        writer::keep_writing(batch, &mut writes, |batch| {
                            contents.write(&mut cursor, batch)
                        })?;
                        Ok::<_, Rejection>((cursor, writes))
                    };
                    (cursor, writes) = blocking(write).await?;
                }
                Err(_) => {}
            }
        }
        if self.0.folder.get().is_none() {
            let contents = self.0.clone();
            blocking(move || contents.folder().map(drop)).await?;
        }
        reservation.lock().promise_at_most(0);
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

    fn write(&self, cursor: &mut Cursor, writes: &[Write]) -> Result<(), Rejection> {
        let folder = self.folder()?;
        self.reservation.lock().spend(writer::size(writes) as u64)?;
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
        self.reservation.lock().promise_at_most(0);
        // With no runtime the process is ending, and the next sweep does this.
        if let (Some(folder), Ok(runtime)) = (self.folder.take(), Handle::try_current()) {
            let reservation = self.reservation.clone();
            runtime.spawn(remove_when_free(folder, reservation, REMOVALS.begin()));
        }
    }
}

/// Waits out the app's lease. The bytes count against the quota until they are gone.
async fn remove_when_free(
    folder: Arc<Folder>,
    _reservation: Arc<Mutex<Reservation>>,
    _busy: Busy<'_>,
) {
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
