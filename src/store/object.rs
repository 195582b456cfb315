//! A request's files in an object store.
//!
//! A part is gathered in a nameless file of the spool, and is in memory only while it is being
//! sent. So a slow client holds no memory, and one budget bounds that of the whole process.
//! Plain and resumable uploads both gather parts in a `Stage`, and send them by a `Multipart`.

mod bucket;
mod calls;
mod deleter;
mod failure;
mod lent;
mod multipart;
mod objects;
pub(crate) mod part_sizes;
pub(crate) mod providers;
mod reading;
mod retention;
mod retry;
mod sender;
pub(crate) mod stage;
pub(crate) mod trial;

use std::sync::Arc;

use async_trait::async_trait;

pub(crate) use self::bucket::Bucket;
pub(crate) use self::lent::LentObject;
pub(crate) use self::multipart::Multipart;
use self::objects::Objects;
pub(crate) use self::objects::UNSETTLED;
use self::sender::Sender;
use super::files::{Chunks, StoredFiles};
use super::quota::Quota;
use super::{queue, writer};
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::Store;
use crate::store::manifest::{Location, Write};

pub(super) struct ObjectFiles {
    objects: Arc<Objects>,
    quota: Arc<Quota>,
    /// No file is larger.
    bound: Option<u64>,
}

impl ObjectFiles {
    pub(super) fn new(bucket: Arc<Bucket>, quota: Arc<Quota>, bound: Option<u64>) -> Self {
        let objects = Arc::new(Objects::new(bucket));
        Self {
            objects,
            quota,
            bound,
        }
    }
}

#[async_trait]
impl StoredFiles for ObjectFiles {
    fn id(&self) -> Id {
        self.objects.id
    }

    fn store(&self) -> Store {
        self.objects.bucket.config.store()
    }

    async fn fill(&self, mut writes: queue::Receiver) -> Result<(), Rejection> {
        let mut sender = Sender::new(&self.objects, &self.quota, self.bound);
        loop {
            let batch = tokio::select! {
                biased;
                failure = sender.failure() => return Err(failure),
                batch = writes.next() => batch,
            };
            let Some(batch) = batch else {
                return sender.finish().await;
            };
            for run in writer::by_file(&batch) {
                if let Some(Write::NextFile) = run.first() {
                    sender.next_file().await?;
                }
                sender.write(writer::data(run).cloned().collect()).await?;
            }
        }
    }

    async fn locate(&self, file: usize) -> Result<Location, Rejection> {
        self.objects.bucket.locate(self.id(), file).await
    }

    fn read(&self, file: usize) -> Chunks {
        let (bucket, size) = (&self.objects.bucket, self.objects.size(file));
        bucket.read(bucket.key(self.id(), file), 0..size)
    }

    fn referred_to(&self) {
        self.objects.retain();
    }
}

impl Drop for ObjectFiles {
    fn drop(&mut self) {
        self.objects.abandon();
    }
}
