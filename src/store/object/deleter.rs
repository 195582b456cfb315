//! Deletes objects in bulk, or one by one in a store that cannot, such as Google Cloud Storage.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures::{StreamExt, stream};
use object_store::path::Path;
use parking_lot::Mutex;

use super::failure::{Failure, Kind, unless_missing};
use super::providers::{Client, Clients};

impl Clients {
    /// One try. It takes the keys of the objects that are gone out of `left`.
    pub(super) async fn try_delete(&self, left: &Mutex<HashSet<Path>>) -> Result<(), Failure> {
        let Some(one_by_one) = &self.one_by_one else {
            return self.delete_with(&self.prompt, left).await;
        };
        if !self.lacks_bulk.load(Relaxed) {
            match self.delete_with(&self.prompt, left).await {
                Err(failure) if failure.kind == Kind::Unsupported => {
                    self.lacks_bulk.store(true, Relaxed);
                }
                outcome => return outcome,
            }
        }
        self.delete_with(one_by_one, left).await
    }

    async fn delete_with(
        &self,
        client: &Arc<dyn Client>,
        left: &Mutex<HashSet<Path>>,
    ) -> Result<(), Failure> {
        let keys: Vec<Path> = left.lock().iter().cloned().collect();
        let mut outcome = Ok(());
        for keys in keys.chunks(self.keys_at_once) {
            // Results come in the order of the keys, or as one error for a whole bulk request.
            let locations = stream::iter(keys.to_vec()).map(Ok).boxed();
            let mut results = client.delete_stream(locations).zip(stream::iter(keys));
            while let Some((result, key)) = results.next().await {
                match unless_missing(result) {
                    Ok(_) => drop(left.lock().remove(key)),
                    Err(failure) if failure.kind == Kind::Passing => return Err(failure),
                    Err(failure) => outcome = Err(failure),
                }
            }
        }
        outcome
    }
}
