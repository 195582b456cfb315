//! A request's files in a folder of the spool.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, TryFutureExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout_at};

use super::folder::{Folder, create_with_mode};
use super::quota::{Quota, Reservation};
use super::refusals::failed;
use super::store::{Chunks, StoredFiles};
use super::{queue, writer};
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::{FileMode, Store};
use crate::manifest::{Location, Write};

/// About half a minute. After that a folder is left to the sweep.
const REMOVAL_RETRIES: u32 = 40;

pub(super) struct DiskFiles {
    id: Id,
    /// Shared with the write that is running, so that clean-up comes after it.
    contents: Arc<Contents>,
}

struct Contents {
    folder: Arc<Folder>,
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
    /// Blocks.
    pub(super) fn create(
        spool: &Path,
        quota: &Arc<Quota>,
        file_mode: FileMode,
        length: Option<u64>,
    ) -> Result<Self, Rejection> {
        let mut reservation = quota.reservation(0);
        reservation.reserve_ahead(length.unwrap_or(0))?;
        let folder = Folder::create(spool).map_err(failed)?;
        Ok(Self {
            id: folder.id(),
            contents: Arc::new(Contents {
                folder: Arc::new(folder),
                file_mode,
                reservation: Arc::new(Mutex::new(reservation)),
            }),
        })
    }

    /// Makes a file that is in the spool already, and counts against the quota there, the first. Blocks.
    pub(super) fn link(&self, file: &Path) -> io::Result<()> {
        let path = self.path(0);
        fs::hard_link(file, &path).or_else(|_| fs::copy(file, &path).map(drop))?;
        // With a third name, an earlier delivery has kept the file, and has chosen its mode.
        if fs::metadata(&path)?.nlink() > 2 {
            return Ok(());
        }
        fs::set_permissions(&path, Permissions::from_mode(self.contents.file_mode.0))
    }

    fn path(&self, file: usize) -> PathBuf {
        self.contents.folder.file(file)
    }
}

#[async_trait]
impl StoredFiles for DiskFiles {
    fn id(&self) -> Id {
        self.id
    }

    fn store(&self) -> Store {
        Store::Disk
    }

    async fn fill(&self, mut writes: queue::Receiver) -> Result<(), Rejection> {
        let reservation = &self.contents.reservation;
        let mut cursor = Cursor::default();
        loop {
            let review = reservation.lock().review();
            match timeout_at(review.into(), writes.next()).await {
                Ok(None) => break,
                Ok(Some(batch)) => {
                    let contents = self.contents.clone();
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
        reservation.lock().promise_at_most(0);
        Ok(())
    }

    async fn locate(&self, file: usize) -> Result<Location, Rejection> {
        let path = format!("{}/{file}", self.id);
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
    fn write(&self, cursor: &mut Cursor, writes: &[Write]) -> Result<(), Rejection> {
        self.reservation.lock().spend(writer::size(writes) as u64)?;
        for run in writer::by_file(writes) {
            if let Some(Write::NextFile) = run.first() {
                let path = self.folder.file(cursor.files);
                cursor.file = Some(create_with_mode(&path, self.file_mode).map_err(failed)?);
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
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(remove_when_free(
                self.folder.clone(),
                self.reservation.clone(),
            ));
        }
    }
}

/// Waits out the app's lease. The bytes count against the quota until they are gone.
async fn remove_when_free(folder: Arc<Folder>, _reservation: Arc<Mutex<Reservation>>) {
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
