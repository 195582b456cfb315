//! What the gateway asks of a place that stores files. `tests.rs` checks it on every such place.

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;

use super::queue;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::Store;
use crate::store::manifest::Location;

pub(crate) type Chunks = BoxStream<'static, Result<Bytes, Rejection>>;

/// The stored files of one request, numbered from 0 in the order in which they were written.
///
/// - Dropping this removes the files and frees their room in the quota, however far the writing
///   got. The removal happens in the background, and waits for an app that is still using them.
/// - A failure is `spool_full` if there is no room, and else `store_unavailable`.
/// - No call blocks the thread.
#[async_trait]
pub(crate) trait StoredFiles: Send + Sync {
    /// Unguessable, and a part of every location.
    fn id(&self) -> Id;

    fn store(&self) -> Store;

    /// Carries out the writes until their sender is dropped. Called at most once. When it returns
    /// `Ok`, every file exists and is whole, even an empty one.
    async fn fill(&self, writes: queue::Receiver) -> Result<(), Rejection>;

    /// Where the app will find a whole file.
    async fn locate(&self, file: usize) -> Result<Location, Rejection>;

    /// A whole file's bytes, as often as they are asked for. Nothing is opened until they are read.
    fn read(&self, file: usize) -> Chunks;

    /// The app is about to get the locations. A store that cannot tell when the app is done keeps
    /// the files for a while after the drop.
    fn referred_to(&self) {}
}
