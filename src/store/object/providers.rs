//! Makes the clients for a bucket. This is the only file that knows which kind of store it is.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::multipart::MultipartStore;
use object_store::signer::Signer;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};

use crate::config::{self, Provider};

const TIMEOUT: ClientConfigKey = ClientConfigKey::Timeout;
const READ_TIMEOUT: ClientConfigKey = ClientConfigKey::ReadTimeout;
const NO_TIMEOUT: &str = "1year";

pub(crate) trait Client: ObjectStore + MultipartStore {}

impl<T: ObjectStore + MultipartStore> Client for T {}

/// None of them tries a call again, since `retry` does that.
pub(crate) struct Clients {
    pub(crate) prompt: Arc<dyn Client>,
    /// Limits silence and not total time. A replay goes at the app's pace, and a completion may
    /// send white space for minutes.
    pub(crate) patient: Arc<dyn Client>,
    pub(crate) signer: Arc<dyn Signer>,
    /// Deletes with a request for each object, for a store that turns out to lack bulk deletion.
    pub(crate) one_by_one: Option<Arc<dyn Client>>,
    pub(crate) lacks_bulk: AtomicBool,
    /// The most objects that one request deletes.
    pub(crate) keys_at_once: usize,
    /// The time for one try.
    pub(crate) timeout: Duration,
    /// For the log.
    pub(crate) service: &'static str,
    /// Without it, parts belong to their key, and go only when an object is written there.
    pub(crate) can_abort: bool,
}

/// Makes no request: a store that is down at start is no reason not to start. Blocks.
pub(crate) fn clients(config: &config::Bucket) -> Result<Clients, Box<dyn Error>> {
    match &config.provider {
        Provider::S3 { region } => s3(config, region.as_deref()),
        Provider::Azure { account } => azure(config, account),
    }
}

/// Tells this bucket and prefix from all others. Folders in the spool are named after it, so it
/// must stay the same between releases.
pub(super) fn identity(config: &config::Bucket) -> String {
    let endpoint = config.endpoint.as_deref().unwrap_or_default();
    let place = [endpoint, &config.name, &config.prefix].join("\n");
    match &config.provider {
        Provider::S3 { .. } => place,
        Provider::Azure { account } => format!("{place}\nazure\n{account}"),
    }
}

fn s3(config: &config::Bucket, region: Option<&str>) -> Result<Clients, Box<dyn Error>> {
    use AmazonS3ConfigKey as Key;
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(&config.name)
        .with_retry(no_retries());
    if let Some(region) = region {
        builder = builder.with_region(region);
    }
    if let Some(endpoint) = &config.endpoint {
        builder = builder.with_config(Key::S3Endpoint, endpoint);
    }
    let endpoint = [Key::S3Endpoint, Key::Endpoint];
    let setting = |key| builder.get_config_value(key);
    if is_plain(endpoint.iter().find_map(setting)) {
        builder = builder.with_allow_http(true);
    }
    let prompt = Arc::new(builder.clone().build()?);
    let builder = builder.with_credentials(prompt.credentials().clone());
    let one_by_one = builder.clone().with_disable_bulk_delete(true);
    // `AWS_TIMEOUT` sets this.
    let timeout = builder.get_config_value(&Key::Client(TIMEOUT));
    let timeout = timeout.unwrap_or_default();
    let patient = builder
        .with_config(Key::Client(TIMEOUT), NO_TIMEOUT)
        .with_config(Key::Client(READ_TIMEOUT), &timeout);
    Ok(Clients {
        patient: Arc::new(patient.build()?),
        signer: prompt.clone(),
        prompt,
        one_by_one: Some(Arc::new(one_by_one.build()?)),
        lacks_bulk: AtomicBool::new(false),
        timeout: humantime::parse_duration(&timeout)?,
        keys_at_once: 1000,
        service: "S3",
        can_abort: true,
    })
}

fn azure(config: &config::Bucket, account: &str) -> Result<Clients, Box<dyn Error>> {
    use AzureConfigKey as Key;
    let mut builder = MicrosoftAzureBuilder::from_env()
        .with_account(account)
        .with_container_name(&config.name)
        .with_retry(no_retries());
    if let Some(endpoint) = &config.endpoint {
        // The emulator's fixed address would win otherwise.
        builder = builder
            .with_endpoint(endpoint.clone())
            .with_use_emulator(false);
    }
    if is_plain(builder.get_config_value(&Key::Endpoint)) {
        builder = builder.with_allow_http(true);
    }
    let prompt = Arc::new(builder.clone().build()?);
    // `AZURE_TIMEOUT` sets this.
    let timeout = builder.get_config_value(&Key::Client(TIMEOUT));
    let timeout = timeout.unwrap_or_default();
    let patient = builder
        .with_credentials(prompt.credentials().clone())
        .with_config(Key::Client(TIMEOUT), NO_TIMEOUT)
        .with_config(Key::Client(READ_TIMEOUT), &timeout);
    Ok(Clients {
        patient: Arc::new(patient.build()?),
        signer: prompt.clone(),
        prompt,
        one_by_one: None,
        lacks_bulk: AtomicBool::new(false),
        timeout: humantime::parse_duration(&timeout)?,
        keys_at_once: 256,
        service: "Azure",
        can_abort: false,
    })
}

fn no_retries() -> RetryConfig {
    RetryConfig {
        max_retries: 0,
        ..RetryConfig::default()
    }
}

fn is_plain(endpoint: Option<String>) -> bool {
    endpoint.is_some_and(|url| url.starts_with("http://"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_keeps_its_released_identity_and_accounts_differ() {
        let of = |provider| {
            identity(&config::Bucket {
                provider,
                name: "uploads".to_owned(),
                prefix: "in".to_owned(),
                endpoint: None,
                equal_parts: false,
                retain: Duration::ZERO,
                retry_for: Duration::ZERO,
            })
        };
        let azure = |name: &str| {
            of(Provider::Azure {
                account: name.to_owned(),
            })
        };
        assert_eq!(of(Provider::S3 { region: None }), "\nuploads\nin");
        assert_ne!(azure("one"), azure("other"));
    }
}
