//! Gives a body to the app: as a signed reference if the app can take one, and else as it was sent.

use std::time::{Duration, SystemTime};

use futures::{StreamExt, future, stream};
use http::header::{CONTENT_TYPE, HOST};
use http::{HeaderName, HeaderValue, Method};

use super::call::{self, Body, Reply};
use super::exchange::{Exchange, Stop};
use super::headers::{self, REQUEST_ID};
use super::link::Link;
use super::receive::Received;
use super::request::Request;
use crate::base::reject::{Code, Rejection};
use crate::base::time::unix_time;
use crate::config;
use crate::manifest::{self, Manifest, Segment, Subject};
use crate::spool::StoredFiles;
use crate::telemetry::metrics::HandoffKind;

const PROBE: HeaderName = HeaderName::from_static("spoolgate-probe");
const STORE: HeaderName = HeaderName::from_static("spoolgate-store");
const SIGNATURE: HeaderName = HeaderName::from_static("spoolgate-signature");
/// How long a manifest is valid beyond `response_timeout`: room for clocks that differ.
const VALID_FOR: Duration = Duration::from_secs(300);

/// Also gives back the stored files, which must be kept until the response is over.
pub(super) async fn deliver<'a>(
    exchange: &'a Exchange<'a>,
    request: &Request,
    received: Received<'a>,
) -> Result<(Reply<'a>, Option<Box<dyn StoredFiles>>), Stop> {
    let (body, deposit) = match received {
        Received::Arriving(intake) => (Body::Arriving(intake), None),
        Received::InMemory(bytes) => {
            if exchange.lane.route.policy.mode == config::Mode::Spool {
                exchange.note_handoff(HandoffKind::Inline);
            }
            (Body::Whole(bytes), None)
        }
        Received::Buffered(deposit, size) => (Body::Stored(deposit.read(0), size), Some(deposit)),
        Received::Spooled(deposit, manifest) => {
            let reply = deliver_spooled(exchange, request, &*deposit, *manifest).await?;
            return Ok((reply, Some(deposit)));
        }
    };
    Ok((call::send(exchange, request, body).await?, deposit))
}

pub(super) async fn deliver_spooled<'a>(
    exchange: &'a Exchange<'a>,
    request: &Request,
    deposit: &dyn StoredFiles,
    manifest: Manifest,
) -> Result<Reply<'a>, Stop> {
    // Made first, so that nothing slow comes between the probe and the request that it is for.
    let (by_reference, json) = reference(exchange, request, deposit, &manifest).await?;
    let link = match exchange.lane.route.policy.handoff {
        config::Handoff::Manifest => None,
        config::Handoff::Auto => match probe(exchange, request, deposit).await? {
            Some(link) => Some(link),
            None => {
                // Only an app that is up can be said to lack the middleware.
                let reply = call::send(exchange, request, replay(deposit, manifest)).await?;
                exchange.note_handoff(HandoffKind::Replay);
                exchange.lane.warn_of_replay();
                return Ok(reply);
            }
        },
    };
    drop(manifest);
    deposit.referred_to();
    exchange.note_handoff(HandoffKind::Reference);
    call::send_on(link, exchange, &by_reference, json).await
}

/// The connection on which the middleware answered, if it did. The answer holds for no other: the
/// next connection may reach another process.
async fn probe(
    exchange: &Exchange<'_>,
    request: &Request,
    deposit: &dyn StoredFiles,
) -> Result<Option<Box<Link>>, Stop> {
    let mut question = Request {
        method: Method::OPTIONS,
        target: request.target.clone(),
        ..Request::default()
    };
    for (name, value) in &request.headers {
        if name == HOST || name == REQUEST_ID || headers::is_forwarding(name) {
            question.headers.append(name, value.clone());
        }
    }
    // As the folder's name, the nonce also lets the middleware check that it sees this spool.
    let nonce = deposit.id();
    question
        .headers
        .insert(PROBE, headers::value(nonce.as_str()));

    if deposit.store() == config::Store::S3 {
        question
            .headers
            .insert(STORE, HeaderValue::from_static("s3"));
    }

    let reply = match call::send_aside(exchange, &question).await {
        Ok(reply) => reply,
        // An app that cannot cope with OPTIONS may still take the upload.
        Err(Stop::Refused(failure)) if failure.code == Code::UpstreamUnavailable => {
            return Ok(None);
        }
        Err(stop) => return Err(stop),
    };
    let answer = reply
        .head
        .headers
        .get(PROBE)
        .and_then(|answer| answer.to_str().ok());
    if answer.is_some_and(|answer| exchange.site.keys.answers_probe(nonce, answer)) {
        return Ok(reply.into_link().await);
    }
    reply.discard().await;
    Ok(None)
}

async fn reference(
    exchange: &Exchange<'_>,
    request: &Request,
    deposit: &dyn StoredFiles,
    manifest: &Manifest,
) -> Result<(Request, Body<'static>), Rejection> {
    let locations = (0..manifest.files()).map(|file| deposit.locate(file));
    let locations = future::try_join_all(locations).await?;
    let expires = SystemTime::now() + exchange.lane.route.policy.response_timeout + VALID_FOR;
    let as_latin1 = |value: &HeaderValue| value.as_bytes().iter().map(|&b| char::from(b)).collect();
    let subject = Subject {
        expires: unix_time(expires),
        method: request.method.as_str(),
        target: request.target(),
        content_type: request.headers.get(CONTENT_TYPE).map(as_latin1),
    };
    let json = manifest.to_json(deposit.id(), subject, locations);

    let mut request = request.clone();
    let signature = headers::value(exchange.site.keys.sign_manifest(&json));
    request.headers.insert(SIGNATURE, signature);
    let media_type = HeaderValue::from_static(manifest::MEDIA_TYPE);
    request.headers.insert(CONTENT_TYPE, media_type);
    Ok((request, Body::Whole(json)))
}

fn replay(deposit: &dyn StoredFiles, manifest: Manifest) -> Body<'static> {
    let size = manifest.size();
    let open = |segment| match segment {
        Segment::Text(bytes) => stream::iter([Ok(bytes)]).boxed(),
        Segment::File(file) => deposit.read(file),
    };
    let segments: Vec<_> = manifest.into_segments().into_iter().map(open).collect();
    Body::Stored(stream::iter(segments).flatten().boxed(), size)
}
