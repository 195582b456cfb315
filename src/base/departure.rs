//! The news that a client has left, for work that nobody is then waiting for.

use tokio::sync::SetOnce;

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
}
