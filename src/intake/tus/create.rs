//! POST: makes an upload, and takes its first bytes if they come along.

use http::StatusCode;
use http::header::LOCATION;
use tokio::time::timeout;

use super::TusRequest;
use super::append::{self, Patch};
use super::check::UploadCheck;
use super::deliver::{self, Delivery};
use super::protocol::{CONCAT, DEFER_LENGTH, LENGTH, METADATA, UPLOADS, number, progress};
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::Policy;
use crate::intake::admit::authorize::Verdict;
use crate::intake::admit::enforce;
use crate::intake::plain::paced::PacedBody;
use crate::net::message::body::{BoxBody, Length};
use crate::net::message::headers;
use crate::net::message::request::Request;
use crate::net::message::response::Response;
use crate::store::resumable::Upload;
use crate::store::resumable::record::Record;
use crate::telemetry::metrics::UploadEvent;

pub(super) async fn serve<'a>(
    tus: TusRequest<'a>,
    mut body: BoxBody<'a>,
) -> Result<Response<'a>, Stop> {
    let TusRequest {
        request,
        slots,
        policy,
        report,
        ..
    } = tus;
    let length = declared_length(request)?;
    if length.is_none() && policy.require_length {
        let missing = Code::LengthRequired.because("This route needs an Upload-Length header.");
        enforce(Err(missing), policy, report)?;
    }
    let record = new_record(tus, length);
    // Some HTTP libraries send a POST with no body as a chunked one with no chunks.
    let may_be_empty = request.length == Length::Unknown && !append::has_media_type(request);
    let has_bytes = request.length != Length::NoBody && !may_be_empty;
    let patch = has_bytes.then(|| Patch::read(tus, 0, length));
    let patch = patch.transpose()?;

    // The route's own limits come first, so that the app is not asked about a hopeless upload.
    UploadCheck::new(tus, &record, policy.max_body)?.check_size(length.unwrap_or(0))?;
    let slot = slots.admit(request, has_bytes, policy, report).await?;
    let mut check = match deliver::authorize(tus, &record).await? {
        Verdict::Granted(max_body) => UploadCheck::new(tus, &record, max_body)?,
        Verdict::Denied(answer) => return deliver::pass_on(tus, *answer),
    };
    check.check_size(length.unwrap_or(0))?;
    if may_be_empty {
        read_empty_body(&mut body, policy).await?;
    }

    let upload = tus.uploads.create(record, policy).await?;
    // Pieces count as the one file that they are joined into.
    if !upload.record().is_piece() {
        report.metrics.upload_event(UploadEvent::Created);
    }
    let body = PacedBody::new(body, policy, slot, report);
    if let Some(patch) = patch
        && let Err(stop) = append::receive(tus, &*upload, patch, body, &mut check).await
    {
        // The client has not learnt the URL, so nobody could resume.
        deliver::discard(tus, &*upload).await;
        return Err(stop);
    }
    if upload.record().awaits_delivery() {
        match deliver::attempt(tus, &*upload, check).await {
            Ok(Delivery::Settled) if upload.record().is_accepted() => {}
            Ok(Delivery::Settled) => {
                return deliver::repeat_answer(tus, upload.id(), &upload.record()).await;
            }
            // With the URL and an offset one byte short, the client goes on to try again.
            Ok(Delivery::Deferred(answer)) if length != Some(0) => answer.discard().await,
            Err(Stop::Refused(failure))
                if length != Some(0) && failure.status.is_server_error() =>
            {
                report.refused(failure)
            }
            Ok(Delivery::Deferred(answer)) => {
                deliver::discard(tus, &*upload).await;
                return deliver::pass_on(tus, *answer);
            }
            Err(stop) => {
                deliver::discard(tus, &*upload).await;
                return Err(stop);
            }
        }
    }
    Ok(created(request, &*upload))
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

pub(super) fn created(request: &Request, upload: &dyn Upload) -> Response<'static> {
    let mut headers = progress(&upload.record());
    let location = format!("{}{UPLOADS}{}", prefix(request), upload.id());
    headers.insert(LOCATION, headers::value(location));
    Response::empty(StatusCode::CREATED, headers)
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
