//! The route's limits on a file that comes in many requests.

use futures::TryStreamExt;

use super::TusRequest;
use crate::base::reject::{Enforcement, Rejection};
use crate::config::Limit;
use crate::inspect::check_size;
use crate::inspect::part::{Findings, Parts};
use crate::store::resumable::Upload;
use crate::store::resumable::form::Form;
use crate::store::resumable::record::Record;

/// A request that starts beyond this offset leaves the type to the final look. Nearly every type is
/// plain long before, and reading a large file again for each request would take quadratic time.
const EARLY: u64 = 64 * 1024;

/// A shorter stretch is read through, since a new read costs an object store a request.
const WORTH_SKIPPING: u64 = 1024 * 1024;

/// Lasts for one request, and so begins by reading again what it needs of the stored bytes.
pub(super) struct UploadCheck<'a> {
    tus: TusRequest<'a>,
    max_body: Limit,
    pub(super) form: Form,
    parts: Parts<'a>,
    enforcement: Enforcement,
    /// How much of the file `parts` has seen.
    seen: u64,
}

impl<'a> UploadCheck<'a> {
    /// Judges the names and fields in the metadata.
    pub(super) fn new(
        tus: TusRequest<'a>,
        record: &Record,
        max_body: Limit,
    ) -> Result<Self, Rejection> {
        let policy = tus.policy;
        let (mut parts, mut enforcement) = (Parts::new(policy), Enforcement::new(policy.enforce));
        let mut form = Form::parse(&record.metadata)?;
        if policy.enforce {
            form.shed_uppy_fields(policy.max_fields);
        }
        match record.is_piece() {
            true => parts.start_piece(),
            false => form.begin(&mut parts, &mut enforcement)?,
        }
        Ok(Self {
            tus,
            max_body,
            form,
            parts,
            enforcement,
            seen: 0,
        })
    }

    /// The same for an upload that is yet to be made, and its declared length.
    pub(super) fn for_new(
        tus: TusRequest<'a>,
        record: &Record,
        max_body: Limit,
    ) -> Result<Self, Rejection> {
        let mut check = Self::new(tus, record, max_body)?;
        check.check_size(record.length.unwrap_or(0))?;
        Ok(check)
    }

    /// For a file that has, or will have, at least this size.
    pub(super) fn check_size(&mut self, size: u64) -> Result<(), Rejection> {
        let outcome = self.enforcement.check(check_size(size, self.max_body));
        let outcome = outcome.and_then(|()| self.parts.expect(size, &mut self.enforcement));
        let TusRequest { report, policy, .. } = self.tus;
        outcome.inspect_err(|_| report.metrics.sized(size, policy.max_body))
    }

    /// Gets ready for [`Self::check_bytes`] from `offset` on.
    pub(super) async fn resume(
        &mut self,
        upload: &dyn Upload,
        offset: u64,
    ) -> Result<(), Rejection> {
        if (1..EARLY).contains(&offset) && !self.parts.is_settled() {
            self.catch_up(upload, false).await?;
        }
        Ok(())
    }

    pub(super) fn check_bytes(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Rejection> {
        self.check_size(offset + bytes.len() as u64)?;
        if offset == self.seen && !self.parts.is_settled() {
            self.show(bytes)?;
        }
        Ok(())
    }

    /// The verdict on the whole file.
    pub(super) async fn finish(&mut self, upload: &dyn Upload) -> Result<Findings, Rejection> {
        self.check_size(upload.record().offset)?;
        let wants_hash = self.tus.policy.checksum;
        let known_hash = upload.sha256().filter(|_| wants_hash);
        self.catch_up(upload, wants_hash && known_hash.is_none())
            .await?;
        let mut findings = self.parts.end(&mut self.enforcement)?;
        findings.sha256 = known_hash.or(findings.sha256);
        Ok(findings)
    }

    async fn catch_up(&mut self, upload: &dyn Upload, to_the_end: bool) -> Result<(), Rejection> {
        let stored = upload.record().offset;
        let mut chunks = upload.read(self.seen).await?;
        while (to_the_end || !self.parts.is_settled())
            && let Some(chunk) = chunks.try_next().await?
        {
            self.show(&chunk)?;
            let left = stored.saturating_sub(self.seen);
            let gap = self.parts.unwanted().min(left);
            if !to_the_end && gap >= WORTH_SKIPPING {
                self.parts.skip(gap);
                self.seen += gap;
                chunks = upload.read(self.seen).await?;
            }
        }
        Ok(())
    }

    fn show(&mut self, bytes: &[u8]) -> Result<(), Rejection> {
        self.seen += bytes.len() as u64;
        self.parts.push(bytes, &mut self.enforcement)
    }
}

impl Drop for UploadCheck<'_> {
    fn drop(&mut self) {
        self.tus.report.waived(&mut self.enforcement);
    }
}
