//! Chooses between the disk and the bucket: by the route for a new upload, and else by where it is.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use async_trait::async_trait;

use super::disk::DiskUploads;
use super::object::ObjectUploads;
use super::record::Record;
use super::{Upload, UploadStore};
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::config::{Config, Policy, ResumeIn};
use crate::store::Spool;

pub(crate) struct UploadStores {
    pub(crate) disk: Arc<DiskUploads>,
    /// Kept when a new config has no use for it, so that its uploads can finish and expire.
    pub(crate) bucket: ArcSwapOption<ObjectUploads>,
}

impl UploadStores {
    pub(crate) fn new(spool: &Spool, config: &Config) -> Self {
        let stores = Self {
            disk: Arc::new(DiskUploads::new(spool)),
            bucket: ArcSwapOption::empty(),
        };
        stores.configure(spool, config);
        stores
    }

    pub(crate) fn configure(&self, spool: &Spool, config: &Config) {
        if config.resumes_in_store()
            && let Some(bucket) = spool.bucket.load_full()
        {
            let uploads = ObjectUploads::new(bucket, spool.quota().clone());
            self.bucket.store(Some(Arc::new(uploads)));
        }
    }

    /// The bucket, unless the upload is on disk, which costs less to ask.
    async fn store_of(&self, id: Id) -> Arc<dyn UploadStore> {
        if let Some(bucket) = self.bucket.load_full()
            && matches!(self.disk.peek(id).await, Err(why) if why.code == Code::NotFound)
        {
            return bucket;
        }
        Arc::new(self.disk.clone())
    }
}

#[async_trait]
impl UploadStore for UploadStores {
    async fn create(&self, record: Record, policy: &Policy) -> Result<Box<dyn Upload>, Rejection> {
        match self.bucket.load_full() {
            Some(bucket) if policy.resume_in == ResumeIn::Store => {
                bucket.create(record, policy).await
            }
            _ => self.disk.create(record, policy).await,
        }
    }

    async fn peek(&self, id: Id) -> Result<Record, Rejection> {
        match (self.disk.peek(id).await, self.bucket.load_full()) {
            (Err(why), Some(bucket)) if why.code == Code::NotFound => bucket.peek(id).await,
            (on_disk, _) => on_disk,
        }
    }

    async fn hold(&self, id: Id, seen: &Record) -> Result<Box<dyn Upload>, Rejection> {
        self.store_of(id).await.hold(id, seen).await
    }

    async fn answer_body(&self, id: Id) -> Result<Vec<u8>, Rejection> {
        self.store_of(id).await.answer_body(id).await
    }
}
