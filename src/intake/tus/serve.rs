//! Picks the verb, and answers the short ones.

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};

use super::protocol::{self, CONCAT, METADATA, METHODS, RESUMABLE, VERSION};
use super::{TusRequest, TusTarget, append, create, deliver, join};
use crate::base::id::Id;
use crate::base::reject::{Code, Stop};
use crate::intake::admit::authorize::Verdict;
use crate::intake::admit::head::check_length;
use crate::net::message::body::{BoxBody, WholeBody};
use crate::net::message::headers;
use crate::net::message::response::Response;
use crate::store::resumable::record::Record;
use crate::telemetry::metrics::UploadEvent;

/// Every response and refusal leaves through here, and gets the protocol's headers and statuses.
pub(crate) async fn serve<'a>(
    tus: TusRequest<'a>,
    target: TusTarget,
    body: Option<BoxBody<'a>>,
) -> Result<Response<'a>, Stop> {
    let method = target.method.clone();
    let body = body.unwrap_or_else(|| WholeBody::boxed(Bytes::new()));
    match dispatch(tus, target, body).await {
        Ok(mut response) => {
            let head = &mut response.head;
            if !std::mem::replace(&mut response.is_own, true) {
                (head.status, head.reason) = (protocol::retried(&method, head.status), None);
            }
            protocol::stamp(&method, head.status, &mut head.headers);
            Ok(response)
        }
        Err(Stop::Refused(rejection)) => {
            let (status, mut headers) = (
                protocol::retried(&method, rejection.status),
                HeaderMap::new(),
            );
            protocol::stamp(&method, status, &mut headers);
            Err(rejection.status(status).headers(headers).into())
        }
        Err(gone) => Err(gone),
    }
}

async fn dispatch<'a>(
    tus: TusRequest<'a>,
    TusTarget { method, upload }: TusTarget,
    body: BoxBody<'a>,
) -> Result<Response<'a>, Stop> {
    // An upload that was not found has no route, so the limit at hand is not its own.
    if !matches!(upload, Some(Err(_))) {
        check_length(tus.request, tus.policy, tus.report)?;
    }
    if method == Method::OPTIONS {
        let headers = protocol::capabilities(tus.request, tus.policy);
        return Ok(Response::empty(StatusCode::NO_CONTENT, headers));
    }
    let upload = upload.transpose()?;
    if method != Method::GET && tus.request.headers.get(RESUMABLE) != Some(&VERSION) {
        let detail = "This server speaks Tus-Resumable: 1.0.0.";
        return Err(Code::VersionNotSupported.because(detail).into());
    }
    let Some((id, record)) = upload else {
        // A value that is not text must not pass for a missing header.
        let concat = (tus.request.headers.get(CONCAT)).map(|it| it.to_str().unwrap_or_default());
        return match protocol::pieces(concat)? {
            Some(pieces) => join::serve(tus, &pieces, body).await,
            None => create::serve(tus, body).await,
        };
    };
    let max_body = match deliver::authorize(tus, &record).await? {
        Verdict::Granted(max_body) => max_body,
        Verdict::Denied(denial) => return deliver::pass_on(tus, *denial),
    };
    match method {
        Method::PATCH => append::serve(tus, id, &record, max_body, body).await,
        Method::HEAD => offset(tus, id, &record).await,
        Method::DELETE => terminate(tus, id, &record).await,
        Method::GET => deliver::repeat_answer(tus, id, &record).await,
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
        () = tus.client.happened() => return Err(Stop::ClientGone),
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
