//! Single calls on one small object, for `spoolgate doctor`. None is tried again, and the text of
//! an error is safe to print.

use std::time::Duration;

use http::Method;
use object_store::ObjectStoreExt;
use object_store::path::Path;
use parking_lot::Mutex;

use super::failure::Failure;
use super::providers::{self, Clients};
use crate::base::id::Id;
use crate::config;

const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct TrialObject {
    clients: Clients,
    key: Path,
}

impl TrialObject {
    /// Its key is like an upload's, so the same permissions and lifecycle rules apply. Blocks.
    pub(crate) fn new(config: &config::Bucket) -> Result<Self, String> {
        let prefix = Path::parse(&config.prefix).map_err(|error| error.to_string())?;
        Ok(Self {
            clients: providers::clients(config).map_err(|error| error.to_string())?,
            key: prefix.join(Id::random().as_str()).join("0"),
        })
    }

    pub(crate) fn key(&self) -> &str {
        self.key.as_ref()
    }

    pub(crate) async fn put(&self, content: &'static [u8]) -> Result<(), String> {
        let put = self.clients.prompt.put(&self.key, content.into());
        once(put).await.map(drop)
    }

    pub(crate) async fn get(&self) -> Result<bytes::Bytes, String> {
        once(async { self.clients.prompt.get(&self.key).await?.bytes().await }).await
    }

    pub(crate) async fn signed_url(&self) -> Result<String, String> {
        let life = Duration::from_secs(15 * 60);
        let sign = self.clients.signer.signed_url(Method::GET, &self.key, life);
        once(sign).await.map(String::from)
    }

    pub(crate) async fn delete(&self) -> Result<(), String> {
        let left = Mutex::new([self.key.clone()].into());
        once(self.clients.try_delete(&left)).await
    }
}

async fn once<T, E: Into<Failure>>(call: impl Future<Output = Result<T, E>>) -> Result<T, String> {
    match tokio::time::timeout(PATIENCE, call).await {
        Ok(outcome) => outcome.map_err(|error| error.into().to_string()),
        Err(_) => Err(format!("no answer in {PATIENCE:?}")),
    }
}
