//! Gives a finished upload to its endpoint, and keeps the answer so that it need not run again.

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, CONTENT_TYPE, LOCATION};
use http::{HeaderMap, HeaderName, StatusCode, Uri};
use percent_encoding::percent_decode_str;

use super::as_plain_upload;
use super::judge::Judge;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::gateway::call::Reply;
use crate::gateway::exchange::{Exchange, Outcome, Stop};
use crate::gateway::request::Request;
use crate::gateway::{handoff, headers, relay};
use crate::inspect::part::Findings;
use crate::manifest::Manifest;
use crate::resumable::Upload;
use crate::resumable::record::{Answer, Record};
use crate::spool::StoredFiles;
use crate::telemetry::metrics::UploadEvent;

const UPLOAD_ID: HeaderName = HeaderName::from_static("spoolgate-upload-id");
const MAX_ANSWER: usize = 1024 * 1024;

pub(super) enum Delivery<'a> {
    /// The record has the app's answer.
    Settled,
    /// The app said "not now", and the bytes are kept.
    Deferred(Box<Reply<'a>>),
}

pub(super) async fn attempt<'a>(
    exchange: &'a Exchange<'a>,
    upload: &Upload,
    mut judge: Judge<'_>,
) -> Result<Delivery<'a>, Stop> {
    let (record, lane) = (upload.record(), exchange.lane);
    let findings = judge.finish(upload).await?;
    let manifest = || {
        let sha256 = findings.sha256.clone();
        judge
            .form
            .to_manifest(record.offset, Findings { sha256, ..findings })
    };
    let mut request = as_plain_upload(exchange, &record)?;
    let about_the_patch: Vec<_> = request
        .headers
        .keys()
        .filter(|name| is_about_the_patch(name))
        .cloned()
        .collect();
    for name in about_the_patch {
        request.headers.remove(name);
    }
    // The answer may be fetched by another client.
    request.headers.remove(ACCEPT_ENCODING);
    request
        .headers
        .insert(CONTENT_TYPE, headers::value(judge.form.content_type()));
    request
        .headers
        .insert(UPLOAD_ID, headers::value(upload.id.as_str()));

    // If the endpoint runs, its answer must be recorded, whether or not the client waits for it.
    exchange.client.ignore_leaving();
    let sent = async {
        let mut sent = send(exchange, upload, &request, manifest()?).await?;
        if let Some(target) = other_slash_form(&request.target, &sent.0) {
            sent.0.discard().await;
            drop(sent.1);
            request.target = target;
            sent = send(exchange, upload, &request, manifest()?).await?;
        }
        let (reply, deposit) = sent;
        // It may lead to a login page as well as to a result, so the bytes stay, and no client
        // should try again by itself.
        if reply.head.status.is_redirection() {
            let detail = format!(
                "The endpoint answered {}, and a resumable upload needs a 2xx.",
                reply.head.status
            );
            return Err(Code::EndpointRedirected.because(detail).into());
        }
        Ok::<_, Stop>((reply, deposit))
    };
    let (mut reply, _files) = sent
        .await
        .inspect_err(|_| lane.metrics.upload_event(UploadEvent::Deferred))?;
    let status = reply.head.status;
    // These are about the moment or the credentials, and not about the file.
    if matches!(status.as_u16(), 401 | 403 | 408 | 423 | 429 | 500..) {
        lane.metrics.upload_event(UploadEvent::Deferred);
        return Ok(Delivery::Deferred(Box::new(reply)));
    }

    let body = reply
        .read_up_to(MAX_ANSWER)
        .await
        .ok()
        .filter(|body| reply.has_ended() && body.len() <= MAX_ANSWER);
    let answer = Answer {
        status: status.as_u16(),
        headers: lasting_headers(&reply.head.headers),
        has_body: body.is_some(),
    };
    reply.finish().await;
    upload
        .settle(
            answer,
            body.unwrap_or_default(),
            lane.route.policy.resume_for,
        )
        .await?;
    lane.metrics
        .sized(record.offset, lane.route.policy.max_body);
    lane.metrics.upload_event(if status.is_client_error() {
        UploadEvent::Refused
    } else {
        UploadEvent::Completed
    });
    Ok(Delivery::Settled)
}

async fn send<'a>(
    exchange: &'a Exchange<'a>,
    upload: &Upload,
    request: &Request,
    manifest: Manifest,
) -> Result<(Reply<'a>, Box<dyn StoredFiles>), Stop> {
    let (spool, policy) = (&exchange.gateway.spool, &exchange.lane.route.policy);
    let file_mode = exchange.site.config.spool.file_mode;
    let deposit = spool
        .deposit_file(
            policy,
            file_mode,
            upload.data_path(),
            upload.record().offset,
        )
        .await?;
    upload.lend(spool.dir().join(deposit.id().as_str())).await?;
    let reply = handoff::deliver_spooled(exchange, request, &*deposit, manifest).await?;
    Ok((reply, deposit))
}

/// The target with its trailing slash added or removed, if the app redirects there. That answer is
/// its router's, so the endpoint has not run. A 302 or 303 may come from an endpoint that has.
fn other_slash_form(target: &Uri, reply: &Reply<'_>) -> Option<Uri> {
    if !matches!(reply.head.status.as_u16(), 301 | 307 | 308) {
        return None;
    }
    let path = match target.path().trim_end_matches('/') {
        bare if bare == target.path() => format!("{bare}/"),
        bare => bare.to_owned(),
    };
    let location = reply.head.headers.get(LOCATION)?.to_str().ok()?;
    let decoded = |text| percent_decode_str(text).collect::<Vec<_>>();
    // The app may put its origin and a root path in front.
    if !decoded(location.split('?').next()?).ends_with(&decoded(&path)) {
        return None;
    }
    match target.query() {
        Some(query) => format!("{path}?{query}").parse().ok(),
        None => path.parse().ok(),
    }
}

/// Sends what the app answered to the finished upload.
pub(super) async fn repeat_answer(
    exchange: &Exchange<'_>,
    id: Id,
    record: &Record,
) -> Result<Outcome, Stop> {
    let Some(answer) = &record.answer else {
        return Err(Code::UploadUnfinished
            .because("The app has not taken this upload yet.")
            .into());
    };
    let status = StatusCode::from_u16(answer.status)
        .map_err(|error| Rejection::from(std::io::Error::other(error)))?;
    if !answer.has_body {
        return exchange
            .respond(status, HeaderMap::new(), Bytes::new())
            .await;
    }
    let header = |(name, value): &(String, String)| {
        Some((name.parse::<HeaderName>().ok()?, headers::value(value)))
    };
    let body = exchange.gateway.uploads.answer_body(id).await?;
    exchange
        .respond(
            status,
            answer.headers.iter().filter_map(header).collect(),
            body.into(),
        )
        .await
}

/// Removes an upload that the route has refused for what it is: no later request could save it.
pub(super) async fn discard_if_hopeless<T>(
    exchange: &Exchange<'_>,
    upload: &Upload,
    outcome: Result<T, Stop>,
) -> Result<T, Stop> {
    if let Err(Stop::Refused(rejection)) = &outcome
        && match rejection.code {
            // A lower limit from `authorize` may rise again.
            Code::BodyTooLarge => rejection.limit == exchange.lane.route.policy.max_body.get(),
            code => matches!(code, Code::FileTooLarge | Code::TypeNotAllowed),
        }
    {
        discard(exchange, upload).await;
    }
    outcome
}

pub(super) async fn discard(exchange: &Exchange<'_>, upload: &Upload) {
    // If this fails the upload still expires.
    let _ = upload.remove().await;
    exchange.lane.metrics.upload_event(UploadEvent::Refused);
}

fn is_about_the_patch(name: &HeaderName) -> bool {
    let name = name.as_str();
    ["tus-", "upload-", "content-", "if-"]
        .iter()
        .any(|start| name.starts_with(start))
}

/// Not those that belong to one response, one browser or one origin.
fn lasting_headers(headers: &HeaderMap) -> Vec<(String, String)> {
    let is_lasting = |name: &str| {
        !matches!(
            name,
            "content-length" | "date" | "set-cookie" | "vary" | "x-accel-redirect"
        ) && !name.starts_with("access-control-")
    };
    let headers = relay::end_to_end(headers);
    let lasting = headers.iter().filter(|(name, _)| is_lasting(name.as_str()));
    let text = |(name, value): (&HeaderName, &http::HeaderValue)| {
        Some((name.to_string(), value.to_str().ok()?.to_owned()))
    };
    lasting.filter_map(text).collect()
}
