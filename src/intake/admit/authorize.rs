//! `authorize`: asks the app about a request before any of its body is read.

use http::{HeaderName, Method};

use crate::base::reject::{Code, Stop};
use crate::config::{Limit, Policy};
use crate::deliver::send;
use crate::net::message::body::Length;
use crate::net::message::headers::{self, REQUEST_ID};
use crate::net::message::request::{Request, Target};
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::App;
use crate::telemetry::report::Report;

const METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
const URI: HeaderName = HeaderName::from_static("x-forwarded-uri");
const LENGTH: HeaderName = HeaderName::from_static("x-forwarded-content-length");

pub(crate) enum Verdict<'a> {
    /// With the most body bytes that this request may have.
    Granted(Limit),
    /// With the app's response, for the client.
    Denied(Box<Answer<'a>>),
}

pub(crate) async fn ask<'a>(
    request: &Request,
    policy: &Policy,
    app: App<'a>,
    report: &Report<'_>,
) -> Result<Verdict<'a>, Stop> {
    match &policy.authorize {
        Some(path) if !request.is_preflight() => {
            Box::pin(ask_at(path, request, policy.max_body, app, report)).await
        }
        _ => Ok(Verdict::Granted(policy.max_body)),
    }
}

async fn ask_at<'a>(
    path: &str,
    request: &Request,
    mut max_body: Limit,
    app: App<'a>,
    report: &Report<'_>,
) -> Result<Verdict<'a>, Stop> {
    let unclear = || Code::UpstreamUnavailable.because("The app could not authorize this request.");
    let target = Target::new(path).ok_or_else(|| unclear().cause("`authorize` is not a path"))?;
    let mut answer = send::ask(app, &question(request, target)).await?;
    if !answer.head.status.is_success() {
        let denial = format!("The app answered {path} with {}.", answer.head.status);
        report.refused(Code::NotAuthorized.because(denial));
        if let Some(id) = request.headers.get(REQUEST_ID) {
            answer.head.headers.insert(REQUEST_ID, id.clone());
        }
        return Ok(Verdict::Denied(Box::new(answer)));
    }
    for quota in answer.head.headers.get_all("spoolgate-max-body") {
        let quota = quota.to_str().ok().and_then(|quota| quota.parse().ok());
        let quota = quota.ok_or_else(|| unclear().cause("Spoolgate-Max-Body is not a size"))?;
        max_body = max_body.min(quota);
    }
    answer.discard().await;
    Ok(Verdict::Granted(max_body))
}

/// A GET with the client's headers, which tells of the client's request in three more.
fn question(request: &Request, target: Target) -> Request {
    let mut headers = request.headers.clone();
    // Conditions are about the client's target, and could turn a 200 from this one into a 304.
    headers::remove_conditions(&mut headers);
    // The question has no body for these to describe.
    for name in ["content-length", "content-encoding", "content-digest"] {
        headers.remove(name);
    }
    headers.insert(METHOD, headers::value(request.method.as_str()));
    headers.insert(URI, headers::value(request.target.as_str()));
    match request.length {
        Length::NoBody => headers.insert(LENGTH, 0.into()),
        Length::Declared(length) => headers.insert(LENGTH, length.into()),
        Length::Unknown => headers.remove(LENGTH),
    };
    Request {
        method: Method::GET,
        target,
        headers,
        ..Request::default()
    }
}
