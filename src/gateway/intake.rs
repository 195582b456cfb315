//! The only way that body bytes come in: timed, counted and inspected.

use std::pin::pin;
use std::time::Instant;

use bytes::Bytes;

use super::admit::Ticket;
use super::blocks;
use super::exchange::{Exchange, Stop};
use super::framing::Length;
use crate::base::deadline::within;
use crate::base::reject::Enforcement;
use crate::config::Limit;
use crate::inspect::Inspector;
use crate::inspect::pace::Pace;

/// Reads a body at the pace that the route demands, and keeps its metrics.
pub(super) struct Reader<'a> {
    exchange: &'a Exchange<'a>,
    pace: Pace,
    enforcement: Enforcement,
    invited: bool,
    received: u64,
    started: Instant,
    /// Held until the body has ended.
    ticket: Option<Ticket>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(exchange: &'a Exchange<'a>, ticket: Option<Ticket>) -> Self {
        let policy = &exchange.lane.route.policy;
        Self {
            exchange,
            pace: Pace::new(policy),
            enforcement: Enforcement::new(policy.enforce),
            invited: !exchange.request.expects_continue,
            received: 0,
            started: Instant::now(),
            ticket,
        }
    }

    /// Sends the `100 Continue` that the client may be waiting for.
    pub(super) async fn invite(&mut self) -> Result<(), Stop> {
        if !std::mem::replace(&mut self.invited, true) {
            self.exchange.client.send_continue().await?;
        }
        Ok(())
    }

    pub(super) fn has_ended(&self) -> bool {
        self.ticket.is_none()
    }

    /// With a declared length, [`Self::has_ended`] is true already with the last bytes.
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Stop> {
        if self.has_ended() {
            return Ok(None);
        }
        self.invite().await?;
        let (chunk, waited) = loop {
            let since = Instant::now();
            let read = pin!(self.exchange.client.read(blocks::size(self.exchange)));
            match within(self.pace.patience(), read).await {
                Some(chunk) => break (chunk?, since.elapsed()),
                None => self.pace.expired(&mut self.enforcement)?,
            }
            self.exchange.note_waived(&mut self.enforcement);
        };
        let size = chunk.as_ref().map_or(0, Bytes::len);
        self.pace.received(size, waited);
        self.received += size as u64;
        let metrics = &self.exchange.lane.metrics;
        metrics.received_bytes.inc_by(size as u64);

        let has_ended = match self.exchange.request.length.declared() {
            Some(length) if chunk.is_none() && self.received < length => {
                return Err(Stop::ClientGone);
            }
            Some(length) => self.received >= length,
            None => chunk.is_none(),
        };
        if has_ended {
            self.ticket = None;
            metrics
                .receive_time
                .observe(self.started.elapsed().as_secs_f64());
        }
        // Reading never has to wait while a fast client sends, so give other requests their turn.
        tokio::task::coop::consume_budget().await;
        Ok(chunk)
    }
}

pub(super) struct Intake<'a> {
    pub(super) reader: Reader<'a>,
    pub(super) inspector: Inspector<'a>,
}

impl<'a> Intake<'a> {
    pub(super) fn open(
        exchange: &'a Exchange<'a>,
        max_body: Limit,
        ticket: Option<Ticket>,
    ) -> Result<Box<Self>, Stop> {
        let request = exchange.request;
        let mut inspector =
            Inspector::new(&exchange.lane.route.policy, max_body, &request.headers)?;
        if let Length::Declared(length) = request.length {
            inspector.expect(length)?;
        }
        exchange.note_waived(&mut inspector.enforcement);
        let reader = Reader::new(exchange, ticket);
        Ok(Box::new(Self { reader, inspector }))
    }

    /// The next bytes that have passed inspection. The end of a body, be it the last declared byte
    /// or None, is given out only after the verdict on the whole, so the app never completes a
    /// request that is refused.
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Stop> {
        if self.reader.has_ended() {
            return Ok(None);
        }
        let chunk = self.reader.next().await?;
        if let Some(chunk) = &chunk {
            self.inspector.push(chunk)?;
            let mut rest = chunk.as_ref();
            while self.inspector.decode_some(&mut rest)? {
                tokio::task::yield_now().await;
            }
        }
        if self.reader.has_ended() {
            self.inspector.finish()?;
        }
        self.reader
            .exchange
            .note_waived(&mut self.inspector.enforcement);
        Ok(chunk)
    }
}

impl Drop for Intake<'_> {
    fn drop(&mut self) {
        let lane = self.reader.exchange.lane;
        let (size, max_body) = (self.reader.received, lane.route.policy.max_body);
        // A body that broke off says nothing about its size, unless it was too large already.
        if self.reader.has_ended() || !max_body.allows(size) {
            lane.metrics.sized(size, max_body);
        }
    }
}
