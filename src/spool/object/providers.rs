//! Makes the clients for a bucket. This is the only file that knows which kind of store it is.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::multipart::MultipartStore;
use object_store::signer::Signer;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};

use crate::config;

const TIMEOUT: AmazonS3ConfigKey = AmazonS3ConfigKey::Client(ClientConfigKey::Timeout);
const READ_TIMEOUT: AmazonS3ConfigKey = AmazonS3ConfigKey::Client(ClientConfigKey::ReadTimeout);

pub(crate) trait Client: ObjectStore + MultipartStore {}

impl<T: ObjectStore + MultipartStore> Client for T {}

/// None of them tries a call again, since `retry` does that.
pub(crate) struct Clients {
    pub(crate) prompt: Arc<dyn Client>,
    /// Limits silence and not total time. A replay goes at the app's pace, and a completion may
    /// send white space for minutes.
    pub(crate) patient: Arc<dyn Client>,
    pub(crate) signer: Arc<dyn Signer>,
    /// The time for one try.
    pub(crate) timeout: Duration,
}

/// Makes no request: a store that is down at start is no reason not to start. Blocks.
pub(crate) fn s3(config: &config::S3) -> Result<Clients, Box<dyn Error>> {
    let no_retries = RetryConfig {
        max_retries: 0,
        ..RetryConfig::default()
    };
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(&config.bucket)
        .with_retry(no_retries);
    if let Some(region) = &config.region {
        builder = builder.with_region(region);
    }
    if let Some(endpoint) = &config.endpoint {
        builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
    }
    let endpoint = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint];
    let endpoint = endpoint
        .iter()
        .find_map(|key| builder.get_config_value(key));
    if endpoint.is_some_and(|url| url.starts_with("http://")) {
        builder = builder.with_allow_http(true);
    }
    let prompt = Arc::new(builder.clone().build()?);
    // `AWS_TIMEOUT` sets this.
    let timeout = builder.get_config_value(&TIMEOUT).unwrap_or_default();
    let patient = builder
        .with_credentials(prompt.credentials().clone())
        .with_config(TIMEOUT, "1year")
        .with_config(READ_TIMEOUT, &timeout);
    Ok(Clients {
        patient: Arc::new(patient.build()?),
        signer: prompt.clone(),
        prompt,
        timeout: humantime::parse_duration(&timeout)?,
    })
}
