//! The app's answer to a finished upload, which is kept so that the endpoint need not run again.

use http::{HeaderMap, HeaderName, StatusCode};

use super::TusRequest;
use crate::base::id::Id;
use crate::base::reject::{Code, Stop};
use crate::net::message::headers;
use crate::net::message::response::{Content, Response};
use crate::net::upstream::answer::Answer;
use crate::store::resumable::record::{self, Record};
use crate::store::resumable::{Upload, not_found};
use crate::telemetry::metrics::UploadEvent;

const MAX_ANSWER: usize = 1024 * 1024;

/// Trades the upload's bytes for the answer.
pub(super) async fn keep(
    tus: TusRequest<'_>,
    upload: &dyn Upload,
    mut answer: Answer<'_>,
) -> Result<(), Stop> {
    let (status, size, metrics) = (
        answer.head.status,
        upload.record().offset,
        tus.report.metrics,
    );
    let body = answer.read_up_to(MAX_ANSWER).await.ok();
    let body = body.filter(|body| answer.has_ended() && body.len() <= MAX_ANSWER);
    let kept = record::Answer {
        status: status.as_u16(),
        headers: lasting_headers(&answer.head.headers),
        has_body: body.is_some(),
    };
    let settled = upload.settle(kept, body.unwrap_or_default(), tus.policy.resume_for);
    let settled = settled.await;
    answer.discard().await;
    settled?;
    metrics.sized(size, tus.policy.max_body);
    metrics.upload_event(match status.is_client_error() {
        true => UploadEvent::Refused,
        false => UploadEvent::Completed,
    });
    Ok(())
}

/// Relays an answer of the app that leaves the upload as it was.
pub(super) fn pass_on<'a>(
    tus: TusRequest<'_>,
    mut answer: Answer<'a>,
) -> Result<Response<'a>, Stop> {
    answer.head.headers.remove(headers::ACCEL_REDIRECT);
    answer.into_response(tus.request)
}

/// Sends what the app answered to the finished upload.
pub(super) async fn repeat(
    tus: TusRequest<'_>,
    id: Id,
    record: &Record,
) -> Result<Response<'static>, Stop> {
    let Some(answer) = &record.answer else {
        return Err(Code::UploadUnfinished
            .because("The app has not taken this upload yet.")
            .into());
    };
    let status = StatusCode::from_u16(answer.status).map_err(|error| not_found().cause(error))?;
    if !answer.has_body {
        return Ok(Response::empty(status, HeaderMap::new()));
    }
    let header = |(name, value): &(String, String)| {
        Some((name.parse::<HeaderName>().ok()?, headers::value(value)))
    };
    let headers = answer.headers.iter().filter_map(header).collect();
    let body = tus.uploads.answer_body(id).await?;
    Ok(Response::own(status, headers, Content::Whole(body.into())))
}

/// Not those that belong to one response, one browser or one origin.
fn lasting_headers(headers: &HeaderMap) -> Vec<(String, String)> {
    let is_lasting = |name: &str| {
        !matches!(
            name,
            "content-length" | "date" | "set-cookie" | "vary" | "x-accel-redirect"
        ) && !name.starts_with("access-control-")
    };
    let mut headers = headers.clone();
    headers::remove_hop_by_hop(&mut headers);
    let lasting = headers.iter().filter(|(name, _)| is_lasting(name.as_str()));
    let text = |(name, value): (&HeaderName, &http::HeaderValue)| {
        Some((name.to_string(), value.to_str().ok()?.to_owned()))
    };
    lasting.filter_map(text).collect()
}
