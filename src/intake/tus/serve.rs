//! Reads the verb, admits the request, and answers it or takes in its bytes.

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};

use super::append::Patch;
use super::check::UploadCheck;
use super::conclude::{Arrival, Piece};
use super::protocol::{self, CONCAT, METADATA, METHODS, RESUMABLE, VERSION};
use super::{TusRequest, TusTarget, answer, append, create, join};
use crate::base::id::Id;
use crate::base::reject::{Code, Stop};
use crate::intake::admit::authorize::{self, Verdict};
use crate::intake::admit::head::check_length;
use crate::intake::admit::slots::UploadSlot;
use crate::net::message::body::{BoxBody, WholeBody};
use crate::net::message::headers;
use crate::net::message::response::Response;
use crate::store::resumable::record::Record;
use crate::telemetry::metrics::UploadEvent;

pub(crate) enum Served<'a> {
    Answered(Response<'a>),
    /// The request has brought bytes, which may have finished the file.
    Arrived(Box<Arrival<'a>>),
}

enum Verb {
    Create(Option<Box<Patch>>),
    Join(Vec<Piece>),
    /// Any method, at the URL of this upload.
    At(Id),
}

pub(crate) async fn serve<'a>(
    tus: TusRequest<'a>,
    TusTarget { method, upload }: TusTarget,
    body: Option<BoxBody<'a>>,
) -> Result<Served<'a>, Stop> {
    // An upload that was not found has no route, so the limit at hand is not its own.
    if !matches!(upload, Some(Err(_))) {
        check_length(tus.request, tus.policy, tus.report)?;
    }
    if method == Method::OPTIONS {
        let headers = protocol::capabilities(tus.request, tus.policy);
        return Ok(Served::Answered(Response::empty(
            StatusCode::NO_CONTENT,
            headers,
        )));
    }
    let upload = upload.transpose()?;
    if method != Method::GET && tus.request.headers.get(RESUMABLE) != Some(&VERSION) {
        let detail = "This server speaks Tus-Resumable: 1.0.0.";
        return Err(Code::VersionNotSupported.because(detail).into());
    }
    let mut body = body.unwrap_or_else(|| WholeBody::boxed(Bytes::new()));
    // A value that is not text must not pass for a missing header.
    let concat = (tus.request.headers.get(CONCAT)).map(|it| it.to_str().unwrap_or_default());
    let (record, verb) = if let Some((id, record)) = upload {
        (record, Verb::At(id))
    } else if let Some(ids) = protocol::pieces(concat)? {
        let (record, pieces) = join::read(tus, &ids, &mut body).await?;
        (record, Verb::Join(pieces))
    } else {
        let (record, patch) = create::read(tus)?;
        (record, Verb::Create(patch.map(Box::new)))
    };
    let (slot, max_body) = match admit(tus, &verb, &record).await? {
        (slot, Verdict::Granted(max_body)) => (slot, max_body),
        (_, Verdict::Denied(denial)) => return answer::pass_on(tus, *denial).map(Served::Answered),
    };
    let arrival = match verb {
        Verb::Create(patch) => create::receive(tus, record, patch, max_body, slot, body).await?,
        Verb::Join(pieces) => join::receive(tus, &record, pieces, max_body).await?,
        Verb::At(id) if method == Method::PATCH => {
            append::receive(tus, id, &record, max_body, body).await?
        }
        Verb::At(id) => {
            return answer_at(tus, &method, id, &record)
                .await
                .map(Served::Answered);
        }
    };
    Ok(Served::Arrived(Box::new(arrival)))
}

/// A PATCH takes its slot later, once it holds the upload.
async fn admit<'a>(
    tus: TusRequest<'a>,
    verb: &Verb,
    record: &Record,
) -> Result<(Option<UploadSlot>, Verdict<'a>), Stop> {
    let TusRequest {
        request,
        policy,
        report,
        ..
    } = tus;
    // The route's own limits come first, so that the app is not asked about a hopeless upload.
    if !matches!(verb, Verb::At(_)) {
        UploadCheck::for_new(tus, record, policy.max_body)?;
    }
    let slot = match verb {
        Verb::Create(patch) => {
            tus.slots
                .admit(request, patch.is_some(), policy, report)
                .await?
        }
        Verb::Join(_) | Verb::At(_) => None,
    };
    // The app is asked about the upload as if it were one plain POST.
    let request = protocol::as_plain_upload(request, record)?;
    Ok((
        slot,
        authorize::ask(&request, policy, tus.app, report).await?,
    ))
}

async fn answer_at(
    tus: TusRequest<'_>,
    method: &Method,
    id: Id,
    record: &Record,
) -> Result<Response<'static>, Stop> {
    match *method {
        Method::HEAD => offset(tus, id, record).await,
        Method::DELETE => terminate(tus, id, record).await,
        Method::GET => answer::repeat(tus, id, record).await,
        _ => Err(Code::MethodNotAllowed
            .because(format!("An upload takes {METHODS}."))
            .into()),
    }
}

async fn offset(tus: TusRequest<'_>, id: Id, seen: &Record) -> Result<Response<'static>, Stop> {
    // These need no further PATCH, and their offset can no longer change.
    if seen.is_finished() {
        return Ok(describe(seen));
    }
    tokio::select! {
        biased;
        kept = tus.slots.keep_for_patch(id, tus.request, tus.policy, tus.report) => kept?,
        () = tus.app.client.happened() => return Err(Stop::ClientGone),
    }
    // Held, so that a stalled PATCH ends first and the offset stays true.
    Ok(describe(&tus.uploads.hold(id, seen).await?.record()))
}

fn describe(record: &Record) -> Response<'static> {
    let mut headers = protocol::progress(record);
    if !record.metadata.is_empty() {
        headers.insert(METADATA, headers::value(&record.metadata));
    }
    if let Some(concat) = &record.concat {
        headers.insert(CONCAT, headers::value(concat));
    }
    Response::empty(StatusCode::OK, headers)
}

async fn terminate(tus: TusRequest<'_>, id: Id, seen: &Record) -> Result<Response<'static>, Stop> {
    let upload = tus.uploads.hold(id, seen).await?;
    upload.remove().await?;
    if upload.record().answer.is_none() {
        tus.report.metrics.upload_event(UploadEvent::Terminated);
    }
    Ok(Response::empty(StatusCode::NO_CONTENT, HeaderMap::new()))
}
