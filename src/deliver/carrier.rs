//! How an upload travels to the app: as a signed reference if the app can take one, and else as it
//! was sent.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures::{StreamExt, stream};

use super::Courier;
use super::probe::{Probed, probe};
use super::reference::{Reference, takes_offer};
use crate::base::reject::{Rejection, Stop};
use crate::config::Handoff;
use crate::net::message::body::{BoxBody, StoredBody};
use crate::net::message::request::Request;
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::{App, Attempt};
use crate::net::upstream::pool::{AppConnection, Need};
use crate::net::upstream::sending::Sending;
use crate::store::files::StoredFiles;
use crate::store::manifest::{Manifest, Segment};
use crate::store::refusals::shrunk;
use crate::telemetry::metrics::HandoffKind;

/// How long a manifest is valid beyond its waits for the app: room for clocks that differ.
const VALID_FOR: Duration = Duration::from_secs(300);

const NO_ANSWER: &str = "the app did not answer the probe, so uploads are copied to it; check that \
    it has SpoolgateMiddleware, and that it can read the secret and, for a disk spool, the folder";
const WRONG_SECRET: &str = "the app has another secret than the gateway, so uploads are copied to \
    it; give both the same SPOOLGATE_SECRET, or leave it unset for both";
const MANIFEST_REFUSED: &str = "the app's middleware refused a manifest, so the upload was copied \
    to it; check that the app has the gateway's secret, and that nothing before the middleware \
    reads bodies or changes targets";
const NEVER_READ: &str = "the app's server closed several connections before it read the manifest \
    on them, so the upload was copied to it; check its keep-alive";
const NO_OFFERS: &str = "the app's server closes each connection, so uploads are copied to it; \
    upgrade the app's spoolgate package, or turn on keep-alive";
const OFFER_TOO_LARGE: &str = "the app's server closes each connection, so forms with many files \
    or long fields are copied to it; turn on keep-alive to avoid that";

pub(super) enum Carrier<'a, 'r> {
    Plain(Sending<'a>),
    /// The manifest as the body, on a connection that has answered the probe.
    Reference(&'r Referral<'a, 'r>),
    /// The manifest in the headers, for a server that closes each connection.
    Offer(&'r Referral<'a, 'r>),
    /// The manifest as the body, with no probe: `handoff = "manifest"`.
    Manifest(&'r Referral<'a, 'r>),
}

/// What came of one connection.
pub(super) enum Turn<'a, 'r> {
    Answered(Answer<'a>),
    /// The connection failed in a way that makes another try safe.
    Unread(Carrier<'a, 'r>, Rejection),
    /// The app needs this carrier.
    Next(Carrier<'a, 'r>),
}

/// The stored files of one request, and the reference to them.
pub(super) struct Referral<'a, 'r> {
    courier: Courier<'a>,
    files: &'r dyn StoredFiles,
    reference: Reference,
    segments: Vec<Segment>,
    size: u64,
    /// Whether the middleware has answered a probe.
    had_answer: AtomicBool,
    /// Why the upload is copied to the app after all.
    warning: OnceLock<&'static str>,
}

impl<'a, 'r> Carrier<'a, 'r> {
    pub(super) fn need(&self, request: &Request) -> Need {
        match self {
            Self::Plain(sending) if sending.is_safe(request) => Need::Any,
            Self::Plain(_) | Self::Manifest(_) => Need::Lasting,
            Self::Reference(_) => Need::Any,
            Self::Offer(_) => Need::New,
        }
    }

    pub(super) fn sending(&mut self) -> Option<&mut Sending<'a>> {
        match self {
            Self::Plain(sending) => Some(sending),
            _ => None,
        }
    }

    pub(super) async fn attempt(
        self,
        app: App<'a>,
        connection: AppConnection,
        request: &Request,
    ) -> Result<Turn<'a, 'r>, Stop> {
        match self {
            Self::Plain(sending) => Ok(
                match app.attempt(connection, request, sending, None).await? {
                    Attempt::Answered(answer) => Turn::Answered(answer),
                    Attempt::Unread(sending, failure) => {
                        Turn::Unread(Self::Plain(sending), failure)
                    }
                },
            ),
            Self::Reference(referral) => Box::pin(referral.probe(connection, request)).await,
            Self::Offer(referral) => Box::pin(referral.offer(connection, request)).await,
            Self::Manifest(referral) => Box::pin(referral.refer(connection, request)).await,
        }
    }

    /// What is left to try when no connection has taken this carrier.
    pub(super) fn give_up(self, failure: Rejection) -> Result<Self, Rejection> {
        match self {
            Self::Plain(_) | Self::Manifest(_) => Err(failure),
            Self::Reference(it) if !it.had_answer.load(Relaxed) => Ok(it.copy(NO_ANSWER)),
            Self::Reference(it) | Self::Offer(it) => Ok(it.copy(NEVER_READ)),
        }
    }
}

impl<'a, 'r> Referral<'a, 'r> {
    /// Signs at once, so that nothing slow comes between the probe and the request that it is for.
    pub(super) async fn new(
        request: &Request,
        files: &'r dyn StoredFiles,
        manifest: Manifest,
        courier: Courier<'a>,
    ) -> Result<Self, Rejection> {
        let life = VALID_FOR + courier.app.policy.response_timeout + courier.app.longest_wait();
        Ok(Self {
            courier,
            files,
            reference: Reference::new(request, files, &manifest, life, courier.keys).await?,
            size: manifest.size(),
            segments: manifest.into_segments(),
            had_answer: AtomicBool::new(false),
            warning: OnceLock::new(),
        })
    }

    pub(super) fn carrier(&'r self) -> Carrier<'a, 'r> {
        match self.courier.app.policy.handoff {
            Handoff::Auto => Carrier::Reference(self),
            Handoff::Manifest => Carrier::Manifest(self),
        }
    }

    /// Call once the app has answered: one that is down cannot be said to lack the middleware.
    pub(super) fn conclude(&self) {
        if let Some(warning) = self.warning.get() {
            self.courier.report.handed_off(HandoffKind::Replay);
            self.courier.report.metrics.warn_once(warning);
        }
    }

    async fn probe(&'r self, on: AppConnection, request: &Request) -> Result<Turn<'a, 'r>, Stop> {
        let Courier { app, keys, .. } = self.courier;
        let next = match probe(on, request, self.files, app, keys).await? {
            Probed::Ready(connection) => {
                self.had_answer.store(true, Relaxed);
                return self.refer(connection, request).await;
            }
            Probed::Interrupted(failure) => return Ok(Turn::Unread(self.carrier(), failure)),
            Probed::Stale => self.carrier(),
            Probed::TakesOffers if self.reference.fits_an_offer() => Carrier::Offer(self),
            Probed::TakesOffers => self.copy(OFFER_TOO_LARGE),
            Probed::Closed => self.copy(NO_OFFERS),
            Probed::WrongSecret => self.copy(WRONG_SECRET),
            Probed::NoAnswer => self.copy(NO_ANSWER),
        };
        Ok(Turn::Next(next))
    }

    async fn refer(&'r self, on: AppConnection, request: &Request) -> Result<Turn<'a, 'r>, Stop> {
        let Courier { app, report, .. } = self.courier;
        self.files.referred_to();
        let (request, json) = self.reference.as_body(request);
        let may_copy = app.policy.handoff == Handoff::Auto;
        let answer = match app
            .attempt(on, &request, app.sending(Some(json)), None)
            .await
        {
            Ok(Attempt::Unread(_, failure)) => return Ok(Turn::Unread(self.carrier(), failure)),
            // Dropping the answer closes its connection, so the next upload is probed for.
            Ok(Attempt::Answered(it)) if may_copy && self.reference.is_refused_by(&it.head) => {
                return Ok(Turn::Next(self.copy(MANIFEST_REFUSED)));
            }
            Ok(Attempt::Answered(answer)) => Ok(answer),
            Err(stop) => Err(stop),
        };
        report.handed_off(HandoffKind::Reference);
        answer.map(Turn::Answered)
    }

    async fn offer(&'r self, on: AppConnection, request: &Request) -> Result<Turn<'a, 'r>, Stop> {
        let Courier { app, report, .. } = self.courier;
        self.files.referred_to();
        let (offer, body) = (self.reference.as_offer(request), Some(self.replay()));
        match app
            .attempt(on, &offer, app.sending(body), Some(takes_offer))
            .await?
        {
            Attempt::Unread(_, failure) => Ok(Turn::Unread(Carrier::Offer(self), failure)),
            Attempt::Answered(answer) => {
                report.handed_off(match takes_offer(&answer.head) {
                    true => HandoffKind::Reference,
                    false => HandoffKind::Replay,
                });
                Ok(Turn::Answered(answer))
            }
        }
    }

    fn copy(&self, warning: &'static str) -> Carrier<'a, 'r> {
        self.warning.get_or_init(|| warning);
        Carrier::Plain(self.courier.app.sending(Some(self.replay())))
    }

    /// The client's exact bytes, put together again from the manifest and the files.
    fn replay(&self) -> BoxBody<'static> {
        let open = |segment: &Segment| match segment {
            Segment::Text(bytes) => stream::iter([Ok(bytes.clone())]).boxed(),
            Segment::File(file) => self.files.read(*file),
        };
        let segments: Vec<_> = self.segments.iter().map(open).collect();
        StoredBody::boxed(stream::iter(segments).flatten().boxed(), self.size, shrunk)
    }
}
