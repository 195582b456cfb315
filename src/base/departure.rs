//! The news that a client has left, for work that nobody is then waiting for.

use tokio::sync::SetOnce;

use super::reject::Stop;

#[derive(Default)]
pub(crate) struct Departure(SetOnce<()>);

impl Departure {
    pub(crate) fn announce(&self) {
        let _ = self.0.set(());
    }

    /// Resolves once the client has left.
    pub(crate) async fn happened(&self) {
        self.0.wait().await;
    }

    /// Drops `work` if the client leaves first.
    pub(crate) async fn unless_gone<T>(&self, work: impl Future<Output = T>) -> Result<T, Stop> {
        tokio::select! {
            biased;
            output = work => Ok(output),
            () = self.happened() => Err(Stop::ClientGone),
        }
    }
}
