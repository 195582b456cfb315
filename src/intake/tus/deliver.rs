//! Gives a finished upload to its endpoint, and keeps the answer so that it need not run again.

use http::header::{ACCEPT_ENCODING, CONTENT_TYPE, LOCATION};
use http::{HeaderMap, HeaderName, StatusCode};
use percent_encoding::percent_decode_str;

use super::TusRequest;
use super::check::UploadCheck;
use super::protocol::as_plain_upload;
use crate::base::id::Id;
use crate::base::reject::{Code, Stop};
use crate::deliver::handoff::hand_off_files;
use crate::deliver::scan;
use crate::inspect::part::Findings;
use crate::intake::admit::authorize::{self, Verdict};
use crate::net::message::headers;
use crate::net::message::request::{Request, Target};
use crate::net::message::response::{Content, Response};
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::App;
use crate::store::files::StoredFiles;
use crate::store::manifest::Manifest;
use crate::store::resumable::record::{self, Record};
use crate::store::resumable::{Upload, not_found, taken_over};
use crate::telemetry::metrics::UploadEvent;

const UPLOAD_ID: HeaderName = HeaderName::from_static("spoolgate-upload-id");
const MAX_ANSWER: usize = 1024 * 1024;

pub(super) enum Delivery<'a> {
    /// The record has the app's answer.
    Settled,
    /// The app said "not now", and the bytes are kept.
    Deferred(Box<Answer<'a>>),
}

pub(super) async fn attempt<'a>(
    tus: TusRequest<'a>,
    upload: &dyn Upload,
    mut check: UploadCheck<'_>,
) -> Result<Delivery<'a>, Stop> {
    let (record, policy, metrics) = (upload.record(), tus.policy, tus.report.metrics);
    let findings = check.finish(upload).await?;
    let manifest = || {
        let sha256 = findings.sha256.clone();
        check
            .form
            .to_manifest(record.offset, Findings { sha256, ..findings })
    };
    if let Some(clamd) = tus.clamd {
        let form = manifest()?;
        let content = scan::Content::of_upload(&form, upload.read(0).await?);
        let scanned = Box::pin(scan::judge(content, clamd, tus.request, policy, tus.report)).await;
        if scanned
            .as_ref()
            .is_err_and(|why| why.status.is_server_error())
        {
            metrics.upload_event(UploadEvent::Deferred);
        }
        scanned?;
    }
    let mut request = as_plain_upload(tus.request, &record)?;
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
        .insert(CONTENT_TYPE, headers::value(check.form.content_type()));
    request
        .headers
        .insert(UPLOAD_ID, headers::value(upload.id().as_str()));

    let sent = async {
        let mut sent = send(tus, upload, &request, manifest()?).await?;
        if let Some(target) = other_slash_form(&request, &sent.0) {
            sent.0.discard().await;
            drop(sent.1);
            request.target = target;
            sent = send(tus, upload, &request, manifest()?).await?;
        }
        let (answer, files) = sent;
        // It may lead to a login page as well as to a result, so the bytes stay, and no client
        // should try again by itself.
        if answer.head.status.is_redirection() {
            let detail = format!(
                "The endpoint answered {}, and a resumable upload needs a 2xx.",
                answer.head.status
            );
            return Err(Code::EndpointRedirected.because(detail).into());
        }
        Ok::<_, Stop>((answer, files))
    };
    let (mut answer, _files) = sent
        .await
        .inspect_err(|_| metrics.upload_event(UploadEvent::Deferred))?;
    let status = answer.head.status;
    // These are about the moment or the credentials, and not about the file.
    if matches!(status.as_u16(), 401 | 403 | 408 | 423 | 429 | 500..) {
        metrics.upload_event(UploadEvent::Deferred);
        return Ok(Delivery::Deferred(Box::new(answer)));
    }

    let body = answer
        .read_up_to(MAX_ANSWER)
        .await
        .ok()
        .filter(|body| answer.has_ended() && body.len() <= MAX_ANSWER);
    let kept = record::Answer {
        status: status.as_u16(),
        headers: lasting_headers(&answer.head.headers),
        has_body: body.is_some(),
    };
    answer.discard().await;
    upload
        .settle(kept, body.unwrap_or_default(), policy.resume_for)
        .await?;
    metrics.sized(record.offset, policy.max_body);
    metrics.upload_event(if status.is_client_error() {
        UploadEvent::Refused
    } else {
        UploadEvent::Completed
    });
    Ok(Delivery::Settled)
}

async fn send<'a>(
    tus: TusRequest<'a>,
    upload: &dyn Upload,
    request: &Request,
    manifest: Manifest,
) -> Result<(Answer<'a>, Box<dyn StoredFiles>), Stop> {
    let TusRequest {
        policy,
        spool,
        keys,
        report,
        ..
    } = tus;
    let files = upload.lend(spool, policy).await?;
    // If the endpoint runs, its answer must be recorded, whether or not the client waits for it.
    let app = App {
        outlasts_client: true,
        has_whole_body: true,
        ..tus.app
    };
    let answer = tokio::select! {
        biased;
        // A gateway that was paused must not deliver what another may have delivered meanwhile.
        () = upload.lost() => return Err(taken_over().into()),
        answer = hand_off_files(request, &*files, manifest, app, keys, report) => answer?,
    };
    Ok((answer, files))
}

/// Asks the app about the upload as if it were one plain POST.
pub(super) async fn authorize<'a>(
    tus: TusRequest<'a>,
    record: &Record,
) -> Result<Verdict<'a>, Stop> {
    let request = as_plain_upload(tus.request, record)?;
    authorize::ask(&request, tus.policy, tus.app, tus.report).await
}

/// Relays an answer of the app that leaves the upload as it was.
pub(super) fn pass_on<'a>(
    tus: TusRequest<'_>,
    mut answer: Answer<'a>,
) -> Result<Response<'a>, Stop> {
    answer.head.headers.remove(headers::ACCEL_REDIRECT);
    answer.into_response(tus.request)
}

/// The target with its trailing slash added or removed, if the app sends the request on to exactly
/// there, as a router does. Only 307 and 308 ask for the body again. Any other redirect may come
/// from an endpoint that has run.
fn other_slash_form(request: &Request, answer: &Answer<'_>) -> Option<Target> {
    if !matches!(answer.head.status.as_u16(), 307 | 308) {
        return None;
    }
    let target = &request.target;
    let path = match target.path().trim_end_matches('/') {
        bare if bare == target.path() => format!("{bare}/"),
        bare => bare.to_owned(),
    };
    let location = answer.head.headers.get(LOCATION)?.to_str().ok()?;
    let on_this_host = |scheme| location.strip_prefix(scheme)?.strip_prefix(request.host());
    let location = on_this_host("http://")
        .or_else(|| on_this_host("https://"))
        .unwrap_or(location);
    if percent_decode_str(location.split('?').next()?).ne(percent_decode_str(&path)) {
        return None;
    }
    match target.query() {
        Some(query) => Target::new(format!("{path}?{query}")),
        None => Target::new(path),
    }
}

/// Sends what the app answered to the finished upload.
pub(super) async fn repeat_answer(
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

pub(super) async fn discard_if_hopeless<T>(
    tus: TusRequest<'_>,
    upload: &dyn Upload,
    outcome: Result<T, Stop>,
) -> Result<T, Stop> {
    if is_hopeless(tus, &outcome) {
        discard(tus, upload).await;
    }
    outcome
}

/// Whether the route has refused the upload for what it is, so that no later request could save it.
pub(super) fn is_hopeless<T>(tus: TusRequest<'_>, outcome: &Result<T, Stop>) -> bool {
    let Err(Stop::Refused(rejection)) = outcome else {
        return false;
    };
    match rejection.code {
        // A lower limit from `authorize` may rise again.
        Code::BodyTooLarge => rejection.limit == tus.policy.max_body.get(),
        Code::MalwareFound | Code::FileNotScanned => true,
        Code::ImageTooLarge | Code::ImageUnreadable => true,
        code => matches!(code, Code::FileTooLarge | Code::TypeNotAllowed),
    }
}

pub(super) async fn discard(tus: TusRequest<'_>, upload: &dyn Upload) {
    // If this fails the upload still expires.
    let _ = upload.remove().await;
    tus.report.metrics.upload_event(UploadEvent::Refused);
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
    let mut headers = headers.clone();
    headers::remove_hop_by_hop(&mut headers);
    let lasting = headers.iter().filter(|(name, _)| is_lasting(name.as_str()));
    let text = |(name, value): (&HeaderName, &http::HeaderValue)| {
        Some((name.to_string(), value.to_str().ok()?.to_owned()))
    };
    lasting.filter_map(text).collect()
}
