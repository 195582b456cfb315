//! POST: makes an upload, and takes its first bytes if they come along.

use bytes::Bytes;
use http::StatusCode;
use http::header::LOCATION;
use tokio::time::timeout;

use super::append::{self, Patch};
use super::deliver::{self, Delivery};
use super::judge::Judge;
use super::{Call, DEFER_LENGTH, LENGTH, METADATA, UPLOADS, ask, number, pass_on, progress};
use crate::base::reject::{Code, Rejection};
use crate::gateway::authorize::Answer;
use crate::gateway::exchange::{Exchange, Outcome, Stop};
use crate::gateway::framing::Length;
use crate::gateway::request::Request;
use crate::gateway::{admit, headers};
use crate::resumable::record::Record;
use crate::telemetry::metrics::UploadEvent;

pub(super) async fn serve(exchange: &Exchange<'_>, call: &Call<'_>) -> Result<Outcome, Stop> {
    let (request, route) = (exchange.request, &exchange.lane.route);
    let policy = &route.policy;
    let length = declared_length(request)?;
    if length.is_none() && policy.require_length {
        admit::judge(
            exchange,
            Err(Code::LengthRequired.because("This route needs an Upload-Length header.")),
        )?;
    }
    let lines = request.headers.get_all(METADATA).iter();
    let metadata: Vec<_> = lines
        .map(|line| String::from_utf8_lossy(line.as_bytes()))
        .collect();
    let record = Record::new(
        &route.name,
        request.target(),
        &metadata.join(","),
        length,
        policy.resume_for,
    );
    // Some HTTP libraries send a POST with no body as a chunked one with no chunks.
    let may_be_empty = request.length == Length::Unknown && !append::has_media_type(request);
    let has_bytes = request.length != Length::NoBody && !may_be_empty;
    let patch = has_bytes.then(|| Patch::read(exchange, 0, length));
    let patch = patch.transpose()?;

    // The route's own limits come first, so that the app is not asked about a hopeless upload.
    Judge::new(exchange, &record.metadata, policy.max_body)?.check_size(length.unwrap_or(0))?;
    admit::check_rate(exchange)?;
    let ticket = match has_bytes {
        true => admit::take_ticket(exchange)?,
        false => None,
    };
    let mut judge = match ask(exchange, &record).await? {
        Answer::Granted(max_body) => Judge::new(exchange, &record.metadata, max_body)?,
        Answer::Denied(reply) => return pass_on(exchange, call, *reply).await,
    };
    judge.check_size(length.unwrap_or(0))?;
    if may_be_empty {
        read_empty_body(exchange).await?;
    }

    let upload = exchange.gateway.uploads.create(record).await?;
    exchange.lane.metrics.upload_event(UploadEvent::Created);
    if let Some(patch) = patch
        && let Err(stop) = append::receive(exchange, &upload, patch, ticket, &mut judge).await
    {
        // The client has not learnt the URL, so nobody could resume.
        deliver::discard(exchange, &upload).await;
        return Err(stop);
    }
    if upload.record().has_all_bytes() {
        match deliver::attempt(exchange, &upload, judge).await {
            Ok(Delivery::Settled) if upload.record().is_accepted() => {}
            Ok(Delivery::Settled) => {
                return deliver::repeat_answer(exchange, upload.id, &upload.record()).await;
            }
            // With the URL and an offset one byte short, the client goes on to try again.
            Ok(Delivery::Deferred(reply)) if length != Some(0) => reply.discard().await,
            Err(Stop::Refused(failure))
                if length != Some(0) && failure.status.is_server_error() =>
            {
                exchange.note_refusal(failure)
            }
            Ok(Delivery::Deferred(reply)) => {
                deliver::discard(exchange, &upload).await;
                return pass_on(exchange, call, *reply).await;
            }
            Err(stop) => {
                deliver::discard(exchange, &upload).await;
                return Err(stop);
            }
        }
    }

    let mut headers = progress(&upload.record());
    let location = format!("{}{UPLOADS}{}", prefix(request), upload.id);
    headers.insert(LOCATION, headers::value(location));
    drop(upload);
    exchange
        .respond(StatusCode::CREATED, headers, Bytes::new())
        .await
}

async fn read_empty_body(exchange: &Exchange<'_>) -> Result<(), Stop> {
    if exchange.request.expects_continue {
        exchange.client.send_continue().await?;
    }
    let patience = exchange.lane.route.policy.body_timeout;
    let first = timeout(patience, exchange.client.read(1)).await;
    match first.map_err(|_| Code::BodyTimeout.because("The request body did not arrive."))?? {
        Some(_) => Err(append::wrong_media_type().into()),
        None => Ok(()),
    }
}

/// None if it is deferred.
fn declared_length(request: &Request) -> Result<Option<u64>, Rejection> {
    if request.headers.contains_key("upload-concat") {
        return Err(Code::BadRequest
            .because("Concatenation is not supported; send the file as one upload."));
    }
    match (number(request, LENGTH)?, number(request, DEFER_LENGTH)?) {
        (length @ Some(_), None) => Ok(length),
        (None, Some(1)) => Ok(None),
        _ => Err(Code::BadRequest
            .because("A new upload needs either Upload-Length or Upload-Defer-Length: 1.")),
    }
}

/// The part of the path that a trusted proxy has stripped. The URL has no scheme or host, so it is
/// right behind any proxy that leaves paths alone.
fn prefix(request: &Request) -> &str {
    let prefix = request
        .header("x-forwarded-prefix")
        .unwrap_or_default()
        .trim_end_matches('/');
    let is_path = prefix.starts_with('/')
        && !prefix.starts_with("//")
        && !prefix.contains(['\\', '?', '#', ' ', '\t', ',']);
    if is_path { prefix } else { "" }
}
