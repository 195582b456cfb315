//! `authorize`: asks the app about a request before any of its body is read.

use http::{HeaderName, Method};

use super::call::{self, Reply};
use super::exchange::{Exchange, Stop};
use super::framing::Length;
use super::headers;
use super::request::Request;
use crate::base::reject::Code;
use crate::config::Limit;

const METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
const URI: HeaderName = HeaderName::from_static("x-forwarded-uri");
const LENGTH: HeaderName = HeaderName::from_static("x-forwarded-content-length");

pub(super) enum Answer<'a> {
    /// With the most body bytes that this request may have.
    Granted(Limit),
    /// With the app's response, for the client.
    Denied(Box<Reply<'a>>),
}

pub(super) async fn ask<'a>(
    exchange: &'a Exchange<'a>,
    request: &Request,
) -> Result<Answer<'a>, Stop> {
    let policy = &exchange.lane.route.policy;
    match &policy.authorize {
        Some(path) if !request.is_preflight() => Box::pin(ask_about(exchange, request, path)).await,
        _ => Ok(Answer::Granted(policy.max_body)),
    }
}

async fn ask_about<'a>(
    exchange: &'a Exchange<'a>,
    request: &Request,
    path: &str,
) -> Result<Answer<'a>, Stop> {
    let unclear = || Code::UpstreamUnavailable.because("The app could not authorize this request.");
    let mut question = Request {
        method: Method::GET,
        target: path.parse().map_err(|error| unclear().cause(error))?,
        headers: request.headers.clone(),
        ..Request::default()
    };
    let headers = &mut question.headers;
    // These are about the client's target, and would turn a 200 from this one into something else.
    headers::remove_conditions(headers);
    // And these would be false of a request with no body.
    for name in ["content-length", "content-encoding", "content-digest"] {
        headers.remove(name);
    }
    headers.insert(METHOD, headers::value(request.method.as_str()));
    headers.insert(URI, headers::value(request.target()));
    match request.length {
        Length::NoBody => headers.insert(LENGTH, 0.into()),
        Length::Declared(length) => headers.insert(LENGTH, length.into()),
        Length::Unknown => headers.remove(LENGTH),
    };

    let mut reply = call::send_aside(exchange, &question).await?;
    if !reply.head.status.is_success() {
        let denial = format!("The app answered {path} with {}.", reply.head.status);
        exchange.note_refusal(Code::NotAuthorized.because(denial));
        if let Some(id) = request.headers.get(headers::REQUEST_ID) {
            let _ = reply.head.insert_header(headers::REQUEST_ID, id);
        }
        return Ok(Answer::Denied(Box::new(reply)));
    }
    let mut max_body = exchange.lane.route.policy.max_body;
    for quota in reply.head.headers.get_all("spoolgate-max-body") {
        let quota = quota.to_str().ok().and_then(|quota| quota.parse().ok());
        let quota = quota.ok_or_else(|| unclear().cause("Spoolgate-Max-Body is not a size"))?;
        max_body = max_body.min(quota);
    }
    reply.discard().await;
    Ok(Answer::Granted(max_body))
}
