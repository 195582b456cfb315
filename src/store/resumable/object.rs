//! Resumable uploads in `<prefix>/uploads/<id>/` of the bucket, where any gateway can go on with them.
//!
//! The bucket is the only truth about an upload, and the only way in which gateways hear of each other.

mod draft;
mod lease;
mod sha256;
mod state;
mod sweep;
mod upload;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use tokio::sync::OnceCell;

use self::lease::Lease;
use self::state::{Place, State};
pub(crate) use self::sweep::Sweeper;
use self::upload::ObjectUpload;
use super::record::Record;
use super::{Upload, UploadStore};
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::{Config, Policy};
use crate::store::object::Bucket;
use crate::store::object::part_sizes::{LEAST_PART, MAX_PARTS, largest_file, too_large};
use crate::store::quota::Quota;
use crate::store::refusals::unavailable;

pub(crate) const IGNORES_CONDITIONS: &str = "the object store ignores If-Match or If-None-Match on \
    a PUT, so two gateways could write one upload; use another store, or resume_in = \"disk\"";
const SWEEP_INTERVAL: Range<Duration> = Duration::from_secs(1)..Duration::from_secs(5 * 60);
/// For an upload that has neither a length nor a limit. With it, 312 GiB fit.
const OPEN_ENDED_PART: u64 = 4 * LEAST_PART;
/// A part is in memory while it is sent, and a client chooses the length. With this, 5 TiB fit.
const LARGEST_PART: u64 = 66 * LEAST_PART;

pub(crate) struct ObjectUploads {
    bucket: Arc<Bucket>,
    quota: Arc<Quota>,
    honours_conditions: OnceCell<bool>,
}

impl ObjectUploads {
    pub(crate) fn new(bucket: Arc<Bucket>, quota: Arc<Quota>) -> Self {
        Self {
            bucket,
            quota,
            honours_conditions: OnceCell::new(),
        }
    }

    /// Asks the store until it has once answered.
    pub(crate) async fn honours_conditions(&self) -> Result<bool, Rejection> {
        let ask = || async {
            let key = self.place(Id::random()).folder().join("trial");
            self.bucket.honours_conditions(&key).await
        };
        self.honours_conditions.get_or_try_init(ask).await.copied()
    }

    /// Of a folder that is empty, so that it costs one call.
    pub(crate) async fn try_listing(&self) -> Result<(), Rejection> {
        let folder = self.place(Id::random()).folder();
        self.bucket.list(&folder).await.map(drop)
    }

    pub(crate) async fn sweep(&self, sweeper: &mut Sweeper) -> Result<(), Rejection> {
        self.require_conditions().await?;
        sweeper.sweep(&self.bucket).await
    }

    /// Often enough that nothing stays for much longer than the config says.
    pub(crate) fn sweep_interval(&self, config: &Config) -> Duration {
        let policies = config.routes.iter().map(|route| &route.policy);
        let lives = policies.filter(|it| it.resumable).map(|it| it.resume_for);
        let shortest = lives.fold(self.bucket.retain(), Duration::min);
        (shortest / 2).clamp(SWEEP_INTERVAL.start, SWEEP_INTERVAL.end)
    }

    async fn require_conditions(&self) -> Result<(), Rejection> {
        let is_safe = self.honours_conditions().await?;
        is_safe
            .then_some(())
            .ok_or_else(|| unavailable(IGNORES_CONDITIONS))
    }

    fn place(&self, id: Id) -> Place {
        let bucket = self.bucket.clone();
        Place { bucket, id }
    }
}

#[async_trait]
impl UploadStore for ObjectUploads {
    async fn create(&self, record: Record, policy: &Policy) -> Result<Box<dyn Upload>, Rejection> {
        self.require_conditions().await?;
        let part_size = part_size(record.length.or(largest_file(policy)));
        if record.length > Some(MAX_PARTS * part_size) {
            return Err(too_large(part_size));
        }
        let is_hashed = policy.checksum && !record.is_piece();
        let state = State::new(record, part_size, is_hashed);
        let lease = Lease::create(self.place(Id::random()), state).await?;
        Ok(ObjectUpload::boxed(lease, &self.quota))
    }

    async fn peek(&self, id: Id) -> Result<Record, Rejection> {
        let (state, _) = self.place(id).read_live().await?;
        Ok(state.record)
    }

    async fn hold(&self, id: Id, _: &Record) -> Result<Box<dyn Upload>, Rejection> {
        self.require_conditions().await?;
        let lease = Lease::take(&self.place(id)).await?;
        Ok(ObjectUpload::boxed(lease, &self.quota))
    }

    async fn answer_body(&self, id: Id) -> Result<Vec<u8>, Rejection> {
        let (state, _) = self.place(id).read_live().await?;
        let body = BASE64_STANDARD.decode(state.answer_body);
        body.map_err(unavailable)
    }
}

/// All parts of an upload have one size, as R2 demands. It is the least that reaches `bound`.
fn part_size(bound: Option<u64>) -> u64 {
    let fitting = |bound: u64| bound.div_ceil(MAX_PARTS * LEAST_PART) * LEAST_PART;
    let size = bound.map_or(OPEN_ENDED_PART, fitting);
    size.clamp(LEAST_PART, LARGEST_PART)
}
