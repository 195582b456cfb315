//! Where files wait between the client and the app.
//!
//! The gateway knows storage only as a [`StoredFiles`]. Calls that block say so, and the others
//! never do.

mod disk;
mod folder;
pub(crate) mod object;
pub(crate) mod queue;
pub(crate) mod quota;
pub(crate) mod secret;
pub(crate) mod writer;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use futures::stream::BoxStream;
use parking_lot::Mutex;

use self::disk::DiskFiles;
use self::folder::Folder;
pub(crate) use self::folder::create_shared;
use self::object::{Bucket, ObjectFiles};
use self::quota::Quota;
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::config::{self, FileMode, Policy, Store};
use crate::manifest::{Location, Write};

pub(crate) type Chunks = BoxStream<'static, Result<Bytes, Rejection>>;

/// The stored files of one request. Dropping it removes them, once the app is done with them.
#[async_trait]
pub(crate) trait StoredFiles: Send + Sync {
    fn id(&self) -> Id;

    fn store(&self) -> Store;

    /// Carries out the writes until their sender is dropped. When this returns, the files are whole.
    async fn fill(&self, writes: queue::Receiver) -> Result<(), Rejection>;

    /// Where the app will find a file.
    async fn locate(&self, file: usize) -> Result<Location, Rejection>;

    fn read(&self, file: usize) -> Chunks;

    /// The app is about to get the locations, and may use them after the request.
    fn referred_to(&self) {}
}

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
        Folder::create(&self.dir)?.try_remove()?;
        folder::publish_file_mode(&self.dir, file_mode)
    }

    /// Opens a deposit in the route's store, for a body of `length` bytes if that is known.
    pub(crate) async fn deposit(
        &self,
        policy: &Policy,
        length: Option<u64>,
    ) -> Result<Box<dyn StoredFiles>, Rejection> {
        if let Some(deposit) = self.s3_deposit(policy, length) {
            return Ok(deposit);
        }
        let (dir, quota) = (self.dir.clone(), self.quota.clone());
        let file_mode = *self.file_mode.lock();
        let deposit = blocking(move || DiskFiles::create(&dir, &quota, file_mode, length)).await?;
        Ok(Box::new(deposit))
    }

    /// A deposit of one file that is in the spool already, and stays there.
    pub(crate) async fn deposit_file(
        &self,
        policy: &Policy,
        path: PathBuf,
        size: u64,
    ) -> Result<Box<dyn StoredFiles>, Rejection> {
        let Some(deposit) = self.s3_deposit(policy, Some(size)) else {
            let (dir, quota) = (self.dir.clone(), self.quota.clone());
            let file_mode = *self.file_mode.lock();
            let deposit =
                blocking(move || DiskFiles::of_file(&dir, &quota, file_mode, &path)).await?;
            return Ok(Box::new(deposit));
        };
        let mut chunks = writer::read(blocking(move || std::fs::File::open(path)).await?, 0..size);
        let (writes, batches) = queue::new();
        let copy = async move {
            writes.send(Write::NextFile).await;
            while let Some(chunk) = chunks.try_next().await? {
                writes.send(Write::Data(chunk)).await;
            }
            Ok(())
        };
        tokio::try_join!(deposit.fill(batches), copy)?;
        Ok(deposit)
    }

    fn s3_deposit(&self, policy: &Policy, length: Option<u64>) -> Option<Box<dyn StoredFiles>> {
        let is_wanted = policy.mode == config::Mode::Spool && policy.store == Store::S3;
        let bucket = self.bucket.load_full().filter(|_| is_wanted)?;
        let limit = policy
            .max_body
            .min(policy.max_file)
            .get()
            .filter(|_| policy.enforce);
        Some(Box::new(ObjectFiles::new(
            bucket,
            self.quota.clone(),
            length,
            limit,
        )))
    }

    /// Removes the folders that no live gateway or app holds. Blocks.
    pub(crate) fn sweep(&self) {
        match folder::sweep(&self.dir) {
            Ok(0) => {}
            Ok(removed) => tracing::info!(removed, "swept abandoned uploads from the spool"),
            Err(error) => tracing::warn!(%error, "cannot sweep the spool"),
        }
    }
}

impl From<io::Error> for Rejection {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => quota::full().cause(error),
            _ => unavailable(error),
        }
    }
}

/// For stored bytes that end before their size.
pub(crate) fn shrunk() -> Rejection {
    unavailable("a stored file shrank")
}

fn unavailable(cause: impl std::fmt::Display) -> Rejection {
    Code::StoreUnavailable
        .because("The server cannot reach its storage right now.")
        .cause(cause)
}
