//! `retain`: deletes a request's objects when their time is up.
//!
//! Each deletion that is owed is an empty file, `<spool>/retained/<store>/<due>.<id>.<files>`, so a
//! restart forgets none. The bucket is never listed: an object's age does not show whether another
//! gateway or an app is still using it.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use ring::digest::{SHA256, digest};

use super::bucket::Bucket;
use super::providers;
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::time::unix_time;
use crate::store::disk::folder::entries;
use crate::store::refusals::failed;

/// Requests whose objects go in one call.
const BATCH: usize = 500;

impl Bucket {
    /// Returns the note, if one was needed and could be written.
    pub(super) async fn delete_later(
        &self,
        id: Id,
        files: usize,
        wait: Duration,
    ) -> Option<PathBuf> {
        if files == 0 {
            return None;
        }
        let (folder, due) = (self.notes(), unix_time(SystemTime::now() + wait));
        let write = move || {
            let note = folder.join(format!("{due}.{id}.{files}"));
            fs::create_dir_all(folder)?;
            File::create(&note).map(|_| note)
        };
        let warn =
            |error: &io::Error| tracing::warn!(%id, %error, "cannot note objects for deletion");
        blocking(write).await.inspect_err(warn).ok()
    }

    /// How often [`Self::delete_due`] is worth running.
    pub(crate) fn review_interval(&self) -> Duration {
        (self.config.retain / 10).clamp(Duration::from_secs(1), Duration::from_secs(30))
    }

    /// Runs on the store's threads.
    pub(crate) async fn delete_due(self: std::sync::Arc<Self>) {
        let bucket = self.clone();
        let delete = async move {
            let folder = bucket.notes();
            let due = blocking(move || due_notes(folder)).await.map_err(failed)?;
            let mut outcome = Ok(());
            for batch in due.chunks(BATCH) {
                let keys = batch
                    .iter()
                    .flat_map(|(_, id, files)| bucket.keys(*id, *files));
                let mut left = HashSet::new();
                if let Err(leftovers) = bucket.delete(keys.collect()).await {
                    (left, outcome) = (leftovers.keys, Err(leftovers.cause));
                }
                for (note, id, files) in batch {
                    if !bucket.keys(*id, *files).any(|key| left.contains(&key)) {
                        let _ = tokio::fs::remove_file(note).await;
                    }
                }
            }
            outcome
        };
        if let Err(failure) = self.spawn(delete).await {
            tracing::warn!(
                cause = failure.cause,
                "cannot delete objects; trying again later"
            );
        }
    }

    /// A folder for each store, so that a new config does not aim old notes at another bucket.
    fn notes(&self) -> PathBuf {
        let hash = digest(&SHA256, providers::identity(&self.config).as_bytes());
        self.spool
            .join("retained")
            .join(hex::encode(&hash.as_ref()[..8]))
    }
}

fn due_notes(folder: PathBuf) -> io::Result<Vec<(PathBuf, Id, usize)>> {
    let now = unix_time(SystemTime::now());
    let if_due = |entry: fs::DirEntry| {
        let name = entry.file_name();
        let mut fields = name.to_str()?.split('.');
        let due: u64 = fields.next()?.parse().ok()?;
        let (id, files) = (Id::parse(fields.next()?)?, fields.next()?.parse().ok()?);
        (due < now).then(|| (entry.path(), id, files))
    };
    let notes = entries(&folder)?.map(|entry| entry.map(if_due));
    notes.filter_map(Result::transpose).collect()
}
