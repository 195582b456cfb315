//! Gives a body to the app: as a signed reference if the app can take one, and else as it was sent.

use std::time::Duration;

use futures::{StreamExt, stream};
use http::HeaderName;

use super::Received;
use super::probe::{Probed, probe};
use super::reference::{Reference, takes_offer};
use crate::base::keys::Keys;
use crate::base::reject::Stop;
use crate::config::{Handoff, Mode};
use crate::net::message::body::{BoxBody, StoredBody, WholeBody};
use crate::net::message::request::Request;
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::{App, MAX_ATTEMPTS};
use crate::net::upstream::pool::Need;
use crate::store::files::StoredFiles;
use crate::store::manifest::{Manifest, Segment};
use crate::store::refusals::shrunk;
use crate::telemetry::metrics::HandoffKind;
use crate::telemetry::report::Report;

const COPIED: HeaderName = HeaderName::from_static("spoolgate-copied");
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

pub(crate) async fn hand_off<'a>(
    request: &Request,
    received: Received<'a>,
    app: App<'a>,
    keys: &Keys,
    report: &Report<'_>,
) -> Result<Answer<'a>, Stop> {
    let has_whole_body = !matches!(received, Received::Arriving(_));
    let app = App {
        has_whole_body,
        ..app
    };
    match received {
        Received::Arriving(body) => app.send(request, Some(body)).await,
        Received::InMemory(bytes) => {
            if app.policy.mode == Mode::Spool {
                report.handed_off(HandoffKind::Inline);
            }
            app.send(request, Some(WholeBody::boxed(bytes))).await
        }
        Received::Buffered(files, size) => {
            let body = StoredBody::boxed(files.read(0), size, shrunk);
            Ok(app.send(request, Some(body)).await?.keeping(files))
        }
        Received::Spooled(files, manifest) => {
            let answer = hand_off_files(request, &*files, *manifest, app, keys, report);
            Ok(Box::pin(answer).await?.keeping(files))
        }
    }
}

/// The caller keeps the files until the response is over.
pub(crate) async fn hand_off_files<'a>(
    request: &Request,
    files: &dyn StoredFiles,
    manifest: Manifest,
    app: App<'a>,
    keys: &Keys,
    report: &Report<'_>,
) -> Result<Answer<'a>, Stop> {
    let answer = refer_or_replay(request, files, manifest, app, keys, report).await?;
    if let Some(cause) = answer.head.headers.get(COPIED) {
        report.app_copied(cause.as_bytes());
    }
    Ok(answer)
}

async fn refer_or_replay<'a>(
    request: &Request,
    files: &dyn StoredFiles,
    manifest: Manifest,
    app: App<'a>,
    keys: &Keys,
    report: &Report<'_>,
) -> Result<Answer<'a>, Stop> {
    let policy = app.policy;
    // Made first, so that nothing slow comes between the probe and the request that it is for.
    let life = VALID_FOR + policy.response_timeout + app.longest_wait();
    let reference = Reference::new(request, files, &manifest, life, keys).await?;
    if policy.handoff == Handoff::Manifest {
        files.referred_to();
        report.handed_off(HandoffKind::Reference);
        let (request, json) = reference.as_body(request);
        return app.send(&request, Some(json)).await;
    }
    let (size, segments) = (manifest.size(), manifest.into_segments());
    let replay = || replay(files, &segments, size);
    let mut attempts = 0..MAX_ATTEMPTS;
    // A turn that does not end the loop has met a server that closed unread, or went down.
    let warning = loop {
        let need = match attempts.next() {
            Some(0) => Need::Any,
            Some(_) => Need::New,
            None => break NEVER_READ,
        };
        match probe(request, files, app, keys, need).await? {
            Probed::Ready(connection) => {
                files.referred_to();
                let (request, json) = reference.as_body(request);
                match app.send_on(connection, &request, json).await.transpose() {
                    None => {}
                    // Dropping the answer closes its connection, so the next upload is probed for.
                    Some(Ok(answer)) if reference.is_refused_by(&answer.head) => {
                        break MANIFEST_REFUSED;
                    }
                    Some(outcome) => {
                        report.handed_off(HandoffKind::Reference);
                        return outcome;
                    }
                }
            }
            Probed::Closed { takes_offers: true } if reference.fits_an_offer() => {
                files.referred_to();
                let offer = reference.as_offer(request);
                if let Some(answer) = app.send_on_demand(&offer, replay(), takes_offer).await? {
                    report.handed_off(match takes_offer(&answer.head) {
                        true => HandoffKind::Reference,
                        false => HandoffKind::Replay,
                    });
                    return Ok(answer);
                }
            }
            Probed::Closed { takes_offers: true } => break OFFER_TOO_LARGE,
            Probed::Closed {
                takes_offers: false,
            } => break NO_OFFERS,
            Probed::WrongSecret => break WRONG_SECRET,
            Probed::NoAnswer => break NO_ANSWER,
            Probed::Interrupted => {}
        }
    };
    let answer = app.send(request, Some(replay())).await?;
    // Reported only now, because an app that is down cannot be said to lack the middleware.
    report.handed_off(HandoffKind::Replay);
    report.metrics.warn_once(warning);
    Ok(answer)
}

/// The client's exact bytes, put together again from the manifest and the files.
fn replay(files: &dyn StoredFiles, segments: &[Segment], size: u64) -> BoxBody<'static> {
    let open = |segment: &Segment| match segment {
        Segment::Text(bytes) => stream::iter([Ok(bytes.clone())]).boxed(),
        Segment::File(file) => files.read(*file),
    };
    let segments: Vec<_> = segments.iter().map(open).collect();
    StoredBody::boxed(stream::iter(segments).flatten().boxed(), size, shrunk)
}
