//! One request's context, and the one place where it ends: response, metrics and log line.

use std::sync::OnceLock;
use std::time::Instant;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, HOST, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use parking_lot::Mutex;

use super::client::Client;
use super::headers::REQUEST_ID;
use super::relay::Tunnel;
use super::request::Request;
use super::site::{Lane, Site};
use super::{Gateway, cors, pipeline, relay, tus};
use crate::base::reject::{self, Code, Enforcement, Rejection};
use crate::route;
use crate::telemetry::access::{self, Entry};
use crate::telemetry::metrics::HandoffKind;

/// Why a request did not run to its end.
#[derive(Debug)]
pub(super) enum Stop {
    Refused(Rejection),
    ClientGone,
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        Self::Refused(rejection)
    }
}

/// What is left to do with the connection.
pub(super) enum Outcome {
    Answered,
    Upgraded(Tunnel),
    Aborted,
}

pub(super) struct Exchange<'a> {
    pub(super) gateway: &'a Gateway,
    pub(super) site: &'a Site,
    pub(super) lane: &'a Lane,
    pub(super) client: &'a Client<'a>,
    pub(super) request: &'a Request,
    pub(super) tus: Option<Box<tus::Call<'a>>>,
    started: Instant,
    handoff: OnceLock<HandoffKind>,
    refusal: OnceLock<Rejection>,
    waived: Mutex<Vec<Rejection>>,
}

impl<'a> Exchange<'a> {
    pub(super) async fn run(
        gateway: &'a Gateway,
        site: &'a Site,
        client: &'a Client<'a>,
        request: &'a Request,
        vetted: Result<(), Rejection>,
    ) -> Outcome {
        let path = route::normalize(request.target.path());
        let path = path.map_err(|bad| Code::BadRequest.because(bad.to_string()));
        let tus = match &path {
            Ok(path) if vetted.is_ok() && tus::may_concern(request, path) => {
                Box::pin(tus::Call::recognise(gateway, site, request, path)).await
            }
            _ => None,
        };
        let host = request.header(HOST).unwrap_or_default();
        let own_lane = || site.lane(&request.method, host, path.as_deref().unwrap_or("/"));
        let exchange = Self {
            gateway,
            site,
            lane: tus.as_ref().map_or_else(own_lane, |call| call.lane),
            tus,
            client,
            request,
            started: Instant::now(),
            handoff: OnceLock::new(),
            refusal: OnceLock::new(),
            waived: Mutex::default(),
        };
        let served = match vetted.and(path) {
            Ok(path) => pipeline::serve(&exchange, &path).await,
            Err(rejection) => Err(rejection.into()),
        };
        let outcome = match served {
            Ok(outcome) => outcome,
            Err(Stop::Refused(rejection)) => Box::pin(exchange.refuse(rejection)).await,
            Err(Stop::ClientGone) => Outcome::Aborted,
        };
        exchange.record().await;
        outcome
    }

    /// Sends a whole response of the gateway's own.
    pub(super) async fn respond(
        &self,
        status: StatusCode,
        mut headers: HeaderMap,
        body: Bytes,
    ) -> Result<Outcome, Stop> {
        if !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
            headers.insert(CONTENT_LENGTH, body.len().into());
        }
        self.send_own_head(status, headers).await?;
        let is_head = self.request.method == Method::HEAD;
        let body = if is_head { Bytes::new() } else { body };
        self.client.send(body, true).await?;
        Ok(Outcome::Answered)
    }

    pub(super) async fn send_own_head(
        &self,
        status: StatusCode,
        mut headers: HeaderMap,
    ) -> Result<(), Stop> {
        self.stamp(status, &mut headers);
        self.client.send_head(relay::head(status, headers)).await
    }

    /// Adds the headers that each response of the gateway's own has.
    pub(super) fn stamp(&self, status: StatusCode, headers: &mut HeaderMap) {
        let id = self.request.headers.get(REQUEST_ID).cloned();
        headers.extend(id.map(|id| (REQUEST_ID, id)));
        if let Some(call) = &self.tus {
            call.stamp(status, headers);
        }
        cors::allow(
            &self.site.config.cors_origins,
            &self.request.headers,
            headers,
        );
    }

    async fn refuse(&self, rejection: Rejection) -> Outcome {
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(reject::MEDIA_TYPE));
        if let Some(wait) = rejection.retry_after {
            let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
            headers.insert(RETRY_AFTER, seconds.max(1).into());
        }
        let (status, body) = (rejection.status, rejection.to_json().into());
        self.note_refusal(rejection);
        if self.client.traffic().await.status.is_some() {
            return Outcome::Aborted;
        }
        let sent = self.respond(status, headers, body).await;
        sent.unwrap_or(Outcome::Aborted)
    }

    pub(super) fn note_refusal(&self, rejection: Rejection) {
        self.lane.metrics.rejected(rejection.code, true);
        let _ = self.refusal.set(rejection);
    }

    /// Counts what `enforce = false` let pass, each code once a request.
    pub(super) fn note_waived(&self, enforcement: &mut Enforcement) {
        for rejection in enforcement.take_waived() {
            let mut waived = self.waived.lock();
            if waived.iter().all(|seen| seen.code != rejection.code) {
                self.lane.metrics.rejected(rejection.code, false);
                waived.push(rejection);
            }
        }
    }

    pub(super) fn note_handoff(&self, kind: HandoffKind) {
        self.lane.metrics.handed_off(kind);
        let _ = self.handoff.set(kind);
    }

    async fn record(&self) {
        let traffic = self.client.traffic().await;
        // 499 is nginx's status for a client that left before its answer.
        let status = traffic
            .status
            .or(StatusCode::from_u16(499).ok())
            .unwrap_or_default();
        let request = self.request;
        self.lane.metrics.finished(&request.method, status);
        let abridged = self
            .tus
            .as_ref()
            .and_then(|_| tus::abridge(request.target.path()));
        let entry = || Entry {
            id: request.header(REQUEST_ID).unwrap_or_default(),
            client: request.address,
            method: &request.method,
            path: abridged.as_deref().unwrap_or(request.target.path()),
            route: &self.lane.route.name,
            status: status.as_u16(),
            bytes_in: traffic.bytes_in,
            bytes_out: traffic.bytes_out,
            duration: self.started.elapsed(),
            handoff: self.handoff.get().copied(),
            refusal: self.refusal.get(),
        };
        let waived = self.waived.lock();
        let our_fault = self
            .refusal
            .get()
            .is_some_and(|it| it.code.status().is_server_error());
        if self.site.config.log.access || our_fault {
            access::log(&entry(), &waived);
        }
    }
}
