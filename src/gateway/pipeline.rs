//! The life of a request, top to bottom. Each stage returns a value, and any `?` is a refusal.

use std::borrow::Cow;
use std::sync::Arc;

use super::snapshot::{ActiveRoute, Snapshot};
use super::{Gateway, recognise};
use crate::base::departure::Departure;
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::route;
use crate::config::{Choice, Config, Context, Limit, Policy};
use crate::deliver::send::send;
use crate::deliver::{Courier, deliver};
use crate::intake::admit::authorize::{self, Verdict};
use crate::intake::admit::head::{check_empty_digest, check_length};
use crate::intake::plain::inspected::InspectedBody;
use crate::intake::plain::paced::PacedBody;
use crate::intake::plain::receive::receive;
use crate::intake::tus::serve::Served;
use crate::intake::tus::{self, TusRequest, TusTarget};
use crate::net::message::body::{BoxBody, Length};
use crate::net::message::https;
use crate::net::message::request::Request;
use crate::net::message::response::Response;
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::App;
use crate::reply::download;
use crate::reply::openapi;
use crate::telemetry::report::Report;

/// A request, and where it leads under one config.
pub(super) struct Routed<'a> {
    pub(super) route: &'a ActiveRoute,
    request: &'a Request,
    snapshot: &'a Snapshot,
    choice: Choice,
    destination: Result<Destination<'a>, Rejection>,
}

enum Destination<'a> {
    /// Decoded, as routes are matched against it.
    Path(Cow<'a, str>),
    Tus(Box<TusTarget>),
}

/// Even a request that is refused has a route, under which it is counted.
pub(super) async fn resolve<'a>(
    request: &'a Request,
    verdict: Result<(), Rejection>,
    snapshot: &'a Snapshot,
    gateway: &Gateway,
) -> Routed<'a> {
    let config = &snapshot.config;
    let path = route::normalize(request.target.path());
    let path = verdict.and(path.map_err(|bad| Code::BadRequest.because(bad.to_string())));
    let tus = match &path {
        Ok(path) => recognise::target(request, path, config, &gateway.uploads).await,
        Err(_) => None,
    };
    let (choice, mut destination) = match tus {
        Some((choice, target)) => (choice, Ok(Destination::Tus(target))),
        None => (choose(request, config), path.map(Destination::Path)),
    };
    if let (Ok(_), Some(other)) = (&destination, choice.conflict) {
        let detail = "This request could be meant for two endpoints whose rules differ. \
                      Write its path in the plain form, and send it with its real method.";
        let name = &snapshot.at(other).config.name;
        let cause = format!("it also fits a route such as {name:?}");
        destination = Err(Code::BadRequest.because(detail).cause(cause));
    }
    Routed {
        route: snapshot.at(choice.route),
        request,
        snapshot,
        choice,
        destination,
    }
}

fn choose(request: &Request, config: &Config) -> Choice {
    let context = Context {
        headers: Some(&request.headers),
        forwarded_host: request.forwarded_host(),
        size: match request.length {
            Length::NoBody => Some(0),
            Length::Declared(size) => Some(size),
            Length::Unknown => None,
        },
    };
    let (host, target) = (request.host(), request.target.as_str());
    config.choose(&request.method, host, target, &context)
}

// Each `Box::pin` keeps a large future out of the state that every small request has to move.
pub(super) async fn serve<'a>(
    routed: Routed<'a>,
    body: Option<BoxBody<'a>>,
    client: &'a Departure,
    gateway: &'a Gateway,
    report: &'a Report<'a>,
) -> Result<Response<'a>, Stop> {
    let (request, route, snapshot) = (routed.request, routed.route, routed.snapshot);
    let (config, keys, spool) = (&snapshot.config, &snapshot.keys, &gateway.spool);
    let (policy, clamd) = (&route.config.policy, route.clamd.as_deref());
    let app = route.app(client, report);
    let courier = Courier {
        app,
        clamd,
        keys,
        spool,
        report,
    };

    let destination = routed.destination?;
    if let Some(redirect) = https::redirect(request, config)? {
        return Ok(redirect);
    }
    let path = match destination {
        Destination::Path(path) => path,
        Destination::Tus(target) => {
            let tus = TusRequest {
                request,
                route: &route.config,
                slots: &route.slots,
                app,
                policy,
                uploads: &gateway.uploads,
                report,
            };
            let method = target.method.clone();
            let served = Box::pin(resume(tus, *target, body, courier)).await;
            return tus::protocol::dress(&method, served);
        }
    };
    // Judge the head. Nothing of the body is read, or asked for, before this is through.
    let adjusted = routed.choice.max_body.map(|it| limited(policy, it));
    let limits = adjusted.as_deref().unwrap_or(policy);
    check_length(request, limits, report)?;
    tus::protocol::refuse_draft_fragment(request, policy)?;
    let file = download::folder::find(&config.files, &path);
    let slot = route.admit(request, file.is_none(), report).await?;
    if let Some(file) = file {
        return Box::pin(download::serve::answer(request, &path, file, keys)).await;
    }
    let mut verdict = authorize::ask(request, limits, app, report).await?;
    for rival in routed.choice.also.iter().map(|&index| snapshot.at(index)) {
        if let Verdict::Granted(max_body) = verdict {
            Box::pin(rival.admit(request, false, report)).await?;
            let limits = limited(&rival.config.policy, max_body);
            verdict = authorize::ask(request, &limits, rival.app(client, report), report).await?;
        }
    }
    let answer = match (verdict, body) {
        (Verdict::Denied(denial), _) => *denial,
        (Verdict::Granted(_), None) => pass_on(request, &path, policy, config, app, report).await?,
        (Verdict::Granted(max_body), Some(body)) => {
            let body = PacedBody::new(body, policy, slot, report);
            let body = InspectedBody::open(body, &request.headers, policy, max_body, report)?;
            let body = receive(body, policy, spool, &report.trace).await?;
            Box::pin(deliver(request, body, courier)).await?
        }
    };
    let response = download::serve::follow_redirect(answer, request, &config.files).await?;
    Ok(download::buffered::buffer(response, policy, spool))
}

fn limited(policy: &Policy, max_body: Limit) -> Box<Policy> {
    let policy = policy.clone();
    Box::new(Policy { max_body, ..policy })
}

/// Gives the app a request that has no body.
async fn pass_on<'a>(
    request: &'a Request,
    path: &str,
    policy: &Policy,
    config: &Arc<Config>,
    app: App<'a>,
    report: &Report<'_>,
) -> Result<Answer<'a>, Stop> {
    check_empty_digest(request, policy, report)?;
    match openapi::serve::is_asked_for(request, path, config) {
        true => Box::pin(openapi::serve::document(request, path, config, app)).await,
        false => send(app, request, None).await,
    }
}

/// A resumable upload differs from a plain one only in how its bytes arrive.
async fn resume<'a>(
    tus: TusRequest<'a>,
    target: TusTarget,
    body: Option<BoxBody<'a>>,
    courier: Courier<'a>,
) -> Result<Response<'a>, Stop> {
    let mut arrival = match tus::serve::serve(tus, target, body).await? {
        Served::Answered(response) => return Ok(response),
        Served::Arrived(arrival) => arrival,
    };
    let delivered = match arrival.finished().await {
        Ok(Some((request, file))) => deliver(&request, file, courier).await.map(Some),
        unfinished => unfinished.map(|_| None),
    };
    arrival.conclude(delivered).await
}
