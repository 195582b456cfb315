//! An object whose owner removes it, as the stored files of a request.

use std::sync::Arc;

use async_trait::async_trait;

use super::bucket::Bucket;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::Store;
use crate::store::files::{Chunks, StoredFiles};
use crate::store::manifest::Location;
use crate::store::queue;
use crate::store::refusals::unavailable;

/// The object at [`Bucket::key`] of `id` and 0, for the app. Dropping this leaves it in place.
pub(crate) struct LentObject {
    pub(crate) bucket: Arc<Bucket>,
    pub(crate) id: Id,
    pub(crate) size: u64,
    pub(crate) store: Store,
}

#[async_trait]
impl StoredFiles for LentObject {
    fn id(&self) -> Id {
        self.id
    }

    fn store(&self) -> Store {
        self.store
    }

    async fn fill(&self, _: queue::Receiver) -> Result<(), Rejection> {
        Err(unavailable("a lent object cannot be written"))
    }

    async fn locate(&self, file: usize) -> Result<Location, Rejection> {
        self.bucket.locate(self.id, file).await
    }

    fn read(&self, file: usize) -> Chunks {
        let key = self.bucket.key(self.id, file);
        self.bucket.read(key, 0..self.size)
    }
}
