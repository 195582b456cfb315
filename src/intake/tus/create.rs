//! POST: makes an upload, and takes its first bytes if they come along.

use tokio::time::timeout;

use super::TusRequest;
use super::append::{self, Patch};
use super::check::UploadCheck;
use super::conclude::{Arrival, Way};
use super::protocol::{CONCAT, DEFER_LENGTH, LENGTH, METADATA, number};
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::{Limit, Policy};
use crate::intake::admit::enforce;
use crate::intake::admit::slots::UploadSlot;
use crate::intake::plain::paced::PacedBody;
use crate::net::message::body::{BoxBody, Length};
use crate::net::message::request::Request;
use crate::store::resumable::record::Record;
use crate::telemetry::metrics::UploadEvent;

/// The upload that the head asks for, and what it says of the bytes that come along.
pub(super) fn read(tus: TusRequest<'_>) -> Result<(Record, Option<Patch>), Rejection> {
    let request = tus.request;
    let length = declared_length(request)?;
    if length.is_none() && tus.policy.require_length {
        let missing = Code::LengthRequired.because("This route needs an Upload-Length header.");
        enforce(Err(missing), tus.policy, tus.report)?;
    }
    // Some HTTP libraries send a POST with no body as a chunked one with no chunks.
    let may_be_empty = request.length == Length::Unknown && !append::has_media_type(request);
    let has_bytes = request.length != Length::NoBody && !may_be_empty;
    let patch = has_bytes.then(|| Patch::read(tus, 0, length));
    Ok((new_record(tus, length), patch.transpose()?))
}

pub(super) async fn receive<'a>(
    tus: TusRequest<'a>,
    record: Record,
    patch: Option<Box<Patch>>,
    max_body: Limit,
    slot: Option<UploadSlot>,
    mut body: BoxBody<'a>,
) -> Result<Arrival<'a>, Stop> {
    let mut check = UploadCheck::for_new(tus, &record, max_body)?;
    if patch.is_none() {
        read_empty_body(&mut body, tus.policy).await?;
    }
    let upload = tus.uploads.create(record, tus.policy).await?;
    // Pieces count as the one file that they are joined into.
    if !upload.record().is_piece() {
        tus.report.metrics.upload_event(UploadEvent::Created);
    }
    let body = PacedBody::new(body, tus.policy, slot, tus.report);
    let stored = match patch {
        Some(patch) => append::store(tus, &*upload, *patch, body, &mut check).await,
        None => Ok(()),
    };
    let arrival = Arrival::new(tus, Way::Created, upload, max_body, Some(check));
    arrival.unless_failed(stored).await
}

pub(super) fn new_record(tus: TusRequest<'_>, length: Option<u64>) -> Record {
    let lines = tus.request.headers.get_all(METADATA).iter();
    let metadata: Vec<_> = lines
        .map(|line| String::from_utf8_lossy(line.as_bytes()))
        .collect();
    let mut record = Record::new(
        &tus.route.name,
        tus.request.target.as_str(),
        &metadata.join(","),
        length,
        tus.policy.resume_for,
    );
    record.host = Some(tus.request.host_name());
    record.with_concat(tus.request.header(CONCAT))
}

pub(super) async fn read_empty_body(body: &mut BoxBody<'_>, policy: &Policy) -> Result<(), Stop> {
    let first = timeout(policy.body_timeout, body.next()).await;
    let late = |_| Code::BodyTimeout.because("The request body did not arrive.");
    match first.map_err(late)??.is_empty() {
        true => Ok(()),
        false => Err(append::wrong_media_type().into()),
    }
}

/// None if it is deferred.
fn declared_length(request: &Request) -> Result<Option<u64>, Rejection> {
    match (number(request, LENGTH)?, number(request, DEFER_LENGTH)?) {
        (length @ Some(_), None) => Ok(length),
        (None, Some(1)) => Ok(None),
        _ => Err(Code::BadRequest
            .because("A new upload needs either Upload-Length or Upload-Defer-Length: 1.")),
    }
}
