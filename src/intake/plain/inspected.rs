//! A client's body that is judged as it passes.

use async_trait::async_trait;
use bytes::{Bytes, BytesMut};
use http::HeaderMap;

use super::paced::PacedBody;
use crate::base::reject::Stop;
use crate::config::{Limit, Policy};
use crate::inspect::Inspector;
use crate::net::message::body::{Body, Length};
use crate::telemetry::report::Report;

/// Gives out only bytes that have passed inspection. The last ones wait for the verdict on the
/// whole body, so the app never completes a request that is refused.
pub(crate) struct InspectedBody<'a> {
    body: PacedBody<'a>,
    pub(super) inspector: Inspector<'a>,
    /// Set while chunks are kept for long, so that they do not keep their blocks from the pool.
    pub(super) copies_chunks: bool,
    /// A chunk that is being decompressed, and how far that has got.
    in_hand: Option<(Bytes, usize)>,
    /// Inspected bytes that wait for a verdict on them.
    withheld: BytesMut,
    has_passed: bool,
    size: u64,
    route_limit: Limit,
    report: &'a Report<'a>,
}

impl<'a> InspectedBody<'a> {
    /// Refuses what the head alone rules out. `max_body` may be below the policy's.
    pub(crate) fn open(
        body: PacedBody<'a>,
        headers: &HeaderMap,
        policy: &'a Policy,
        max_body: Limit,
        report: &'a Report<'a>,
    ) -> Result<Box<Self>, Stop> {
        let mut inspector = Inspector::new(policy, max_body, headers)?;
        if let Some(length) = body.length().declared() {
            inspector.expect(length)?;
        }
        report.waived(&mut inspector.enforcement);
        Ok(Box::new(Self {
            body,
            inspector,
            copies_chunks: false,
            in_hand: None,
            withheld: BytesMut::new(),
            has_passed: false,
            size: 0,
            route_limit: policy.max_body,
            report,
        }))
    }

    async fn inspect_next(&mut self) -> Result<Bytes, Stop> {
        if self.in_hand.is_none() {
            let mut chunk = self.body.next().await?;
            if self.copies_chunks {
                chunk = Bytes::copy_from_slice(&chunk);
            }
            self.size += chunk.len() as u64;
            if !chunk.is_empty() {
                self.inspector.push(&chunk)?;
            }
            self.in_hand = Some((chunk, 0));
        }
        while self.decode_some()? {
            tokio::task::yield_now().await;
        }
        if self.body.has_ended() {
            self.inspector.finish()?;
            self.has_passed = true;
        }
        self.report.waived(&mut self.inspector.enforcement);
        Ok(self.in_hand.take().unwrap_or_default().0)
    }

    /// Does one short step of decompression, and says whether there is more to do.
    fn decode_some(&mut self) -> Result<bool, Stop> {
        let Some((chunk, done)) = self.in_hand.as_mut().filter(|(chunk, _)| !chunk.is_empty())
        else {
            return Ok(false);
        };
        let mut rest = chunk.get(*done..).unwrap_or_default();
        let has_more = self.inspector.decode_some(&mut rest)?;
        *done = chunk.len() - rest.len();
        Ok(has_more)
    }
}

#[async_trait]
impl Body for InspectedBody<'_> {
    fn length(&self) -> Length {
        self.body.length()
    }

    async fn next(&mut self) -> Result<Bytes, Stop> {
        if self.has_passed {
            return Ok(Bytes::new());
        }
        loop {
            let mut chunk = self.inspect_next().await?;
            let undecided = if self.has_passed {
                0
            } else {
                self.inspector.undecided()
            };
            if undecided > 0 || !self.withheld.is_empty() {
                self.withheld.extend_from_slice(&chunk);
                let decided = self.withheld.len().saturating_sub(undecided);
                chunk = self.withheld.split_to(decided).freeze();
            }
            if self.has_passed || !chunk.is_empty() {
                return Ok(chunk);
            }
        }
    }

    fn has_ended(&self) -> bool {
        self.has_passed
    }
}

impl Drop for InspectedBody<'_> {
    fn drop(&mut self) {
        // A body that broke off says nothing about its size, unless it was too large already.
        if self.body.has_ended() || !self.route_limit.allows(self.size) {
            self.report.metrics.sized(self.size, self.route_limit);
        }
    }
}
