//! Where files wait between the client and the app.
//!
//! The gateway knows storage only as [`StoredFiles`]. Calls that block say so, and the others never do.

pub(crate) mod disk;
pub(crate) mod files;
pub(crate) mod manifest;
pub(crate) mod object;
pub(crate) mod queue;
pub(crate) mod quota;
pub(crate) mod refusals;
pub(crate) mod resumable;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod writer;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use futures::{TryFutureExt, TryStreamExt};
use parking_lot::Mutex;

use self::disk::DiskFiles;
pub(crate) use self::disk::REMOVALS;
use self::disk::folder::Folder;
pub(crate) use self::disk::folder::create_shared;
use self::disk::scratch::Scratch;
use self::files::StoredFiles;
use self::object::part_sizes::largest_file;
use self::object::{Bucket, ObjectFiles};
use self::quota::Quota;
use self::refusals::failed;
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::{self, FileMode, Policy, Store};
use crate::store::manifest::Write;

pub(crate) struct Spool {
    dir: PathBuf,
    quota: Arc<Quota>,
    file_mode: Mutex<FileMode>,
    /// Kept when a new config has none, for the requests and the deletions of the old one.
    pub(crate) bucket: ArcSwapOption<Bucket>,
}

impl Spool {
    pub(crate) fn new(config: &config::Spool) -> Self {
        Self {
            dir: config.dir.clone(),
            quota: Arc::new(Quota::new(config)),
            file_mode: Mutex::new(config.file_mode),
            bucket: ArcSwapOption::empty(),
        }
    }

    /// Takes the settings of a reloaded config.
    pub(crate) fn configure(&self, config: &config::Spool) {
        self.quota.set_limits(config);
        *self.file_mode.lock() = config.file_mode;
    }

    pub(crate) fn dir(&self) -> &Path {
        &self.dir
    }

    pub(crate) fn quota(&self) -> &Arc<Quota> {
        &self.quota
    }

    /// Makes the spool if need be, and shows that it takes files. Blocks.
    pub(crate) fn prepare(&self, file_mode: FileMode) -> io::Result<()> {
        Folder::create(&self.dir, Id::random())?.try_remove()?;
        disk::folder::publish_file_mode(&self.dir, file_mode)
    }

    /// Room in the route's store, for a body of `length` bytes if that is known.
    pub(crate) async fn open(
        &self,
        policy: &Policy,
        length: Option<u64>,
    ) -> Result<Box<dyn StoredFiles>, Rejection> {
        Ok(match self.open_in_bucket(policy, length) {
            Some(files) => Box::new(files),
            None => Box::new(self.open_on_disk(length).await?),
        })
    }

    /// Stored files that are one file. It is in the spool already, and also stays where it is.
    pub(crate) async fn open_with_file(
        &self,
        policy: &Policy,
        path: PathBuf,
        size: u64,
    ) -> Result<Box<dyn StoredFiles>, Rejection> {
        let Some(files) = self.open_in_bucket(policy, Some(size)) else {
            let files = self.open_on_disk(None).await?;
            let link = move || files.link(&path).map(|()| files);
            return Ok(Box::new(blocking(link).await.map_err(failed)?));
        };
        let (writes, batches) = queue::new();
        let copy = async move {
            let mut chunks = writer::read(blocking(move || File::open(path)).await?, 0..size);
            writes.send(Write::NextFile).await;
            while let Some(chunk) = chunks.try_next().await? {
                writes.send(Write::Data(chunk)).await;
            }
            Ok(())
        };
        tokio::try_join!(files.fill(batches), copy.map_err(failed))?;
        Ok(Box::new(files))
    }

    pub(crate) fn scratch(&self) -> Scratch {
        Scratch::new(&self.dir, &self.quota)
    }

    async fn open_on_disk(&self, length: Option<u64>) -> Result<DiskFiles, Rejection> {
        let file_mode = *self.file_mode.lock();
        DiskFiles::open(&self.dir, &self.quota, file_mode, length).await
    }

    /// None unless the route stores its files in the bucket.
    fn open_in_bucket(&self, policy: &Policy, length: Option<u64>) -> Option<ObjectFiles> {
        let is_wanted = policy.mode == config::Mode::Spool && policy.store != Store::Disk;
        let bucket = self.bucket.load_full().filter(|_| is_wanted)?;
        let bound = length.into_iter().chain(largest_file(policy)).min();
        Some(ObjectFiles::new(bucket, self.quota.clone(), bound))
    }

    /// Removes the folders that no live gateway or app holds. Blocks.
    pub(crate) fn sweep(&self) {
        match disk::folder::sweep(&self.dir) {
            Ok(0) => {}
            Ok(removed) => tracing::info!(removed, "swept abandoned uploads from the spool"),
            Err(error) => tracing::warn!(%error, "cannot sweep the spool"),
        }
    }
}
