//! A client's body that is timed and counted.

use std::pin::pin;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::time::Instant;
use tracing::Span;

use crate::base::deadline::within;
use crate::base::reject::{Enforcement, Stop};
use crate::config::Policy;
use crate::inspect::pace::Pace;
use crate::intake::admit::slots::UploadSlot;
use crate::net::message::body::{Body, BoxBody, Length};
use crate::telemetry::report::Report;

pub(crate) struct PacedBody<'a> {
    body: BoxBody<'a>,
    pace: Pace,
    enforcement: Enforcement,
    started: Instant,
    /// Kept here, so that a read which is dropped and begun again does not start its wait anew.
    waiting_since: Option<Instant>,
    /// Held until the body has ended.
    slot: Option<UploadSlot>,
    /// Likewise.
    span: Option<Span>,
    report: &'a Report<'a>,
}

impl<'a> PacedBody<'a> {
    pub(crate) fn new(
        body: BoxBody<'a>,
        policy: &Policy,
        slot: Option<UploadSlot>,
        report: &'a Report<'a>,
    ) -> Self {
        Self {
            span: (!body.has_ended())
                .then(|| report.trace.stage("receive"))
                .flatten(),
            body,
            pace: Pace::new(policy),
            enforcement: Enforcement::new(policy.enforce),
            started: Instant::now(),
            waiting_since: None,
            slot,
            report,
        }
    }
}

#[async_trait]
impl Body for PacedBody<'_> {
    fn length(&self) -> Length {
        self.body.length()
    }

    async fn next(&mut self) -> Result<Bytes, Stop> {
        // Reading never has to wait while a fast client sends, so give other requests their turn.
        tokio::task::coop::consume_budget().await;
        let (chunk, waited) = loop {
            let since = *self.waiting_since.get_or_insert_with(Instant::now);
            let patience = self.pace.patience().saturating_sub(since.elapsed());
            let read = within(patience, pin!(self.body.next())).await;
            self.waiting_since = None;
            match read {
                Some(chunk) => break (chunk?, since.elapsed()),
                None => self.pace.expired(&mut self.enforcement)?,
            }
            self.report.waived(&mut self.enforcement);
        };
        self.pace.received(chunk.len(), waited);
        self.report.received(chunk.len() as u64);
        self.span.take_if(|_| self.body.has_ended());
        if self.has_ended() && self.slot.take().is_some() {
            let seconds = self.started.elapsed().as_secs_f64();
            self.report.metrics.receive_time.observe(seconds);
        }
        Ok(chunk)
    }

    fn has_ended(&self) -> bool {
        self.body.has_ended()
    }
}
