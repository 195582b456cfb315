//! Whether the bucket can do what `resume_in = "store"` needs beyond a plain upload.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::finding::{Finding, Topic};
use crate::base::reject::Rejection;
use crate::config::{self, Config};
use crate::store::object::{Bucket, providers};
use crate::store::quota::Quota;
use crate::store::resumable::object::ObjectUploads;

const RESUMING: Topic = Topic("resume_in");
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    // A bucket that cannot be set up has a finding of its own.
    let Some(uploads) = open(config).filter(|_| config.resumes_in_store()) else {
        return Vec::new();
    };
    let conditions = match once(uploads.honours_conditions()).await {
        Ok(true) => RESUMING.ok("the store honours conditional writes"),
        Ok(false) => RESUMING.fail(
            "the store ignores If-Match or If-None-Match, so two gateways could write one upload",
            "use another store, or resume_in = \"disk\"",
        ),
        Err(cause) => RESUMING.fail(
            format!("a conditional write fails: {cause}"),
            "see to the findings about the bucket, and that the store has conditional writes",
        ),
    };
    let listing = match once(uploads.try_listing()).await {
        Ok(()) => RESUMING.ok("a listing works, so expired uploads are found"),
        Err(cause) => RESUMING.fail(
            format!("a listing fails: {cause}"),
            "allow the credentials to list the bucket, which on S3 is s3:ListBucket",
        ),
    };
    vec![conditions, listing]
}

fn open(config: &Config) -> Option<ObjectUploads> {
    let table = config::Bucket {
        retry_for: Duration::ZERO,
        ..config.spool.bucket.clone()?
    };
    let clients = providers::clients(&table).ok()?;
    let bucket = Bucket::new(clients, &table, config.spool.dir.clone(), 1).ok()?;
    let quota = Quota::new(&config.spool);
    Some(ObjectUploads::new(Arc::new(bucket), Arc::new(quota)))
}

async fn once<T>(call: impl Future<Output = Result<T, Rejection>>) -> Result<T, String> {
    let outcome = timeout(PATIENCE, call).await;
    let outcome = outcome.map_err(|_| format!("no answer in {PATIENCE:?}"))?;
    outcome.map_err(|why| why.cause.clone().unwrap_or_default())
}
