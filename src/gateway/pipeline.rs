//! The life of a request, top to bottom. Each stage returns a value, and any `?` is a refusal.

use std::borrow::Cow;
use std::sync::Arc;

use http::Method;

use super::Gateway;
use crate::admit::authorize::{self, Verdict};
use crate::admit::head::{check_empty_digest, check_length};
use crate::base::departure::Departure;
use crate::base::keys::Keys;
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::{Config, Policy};
use crate::message::body::{BoxBody, Length};
use crate::message::https;
use crate::message::request::Request;
use crate::message::response::Response;
use crate::snapshot::{ActiveRoute, Snapshot};
use crate::telemetry::report::Report;
use crate::tus::{self, TusRequest, TusTarget};
use crate::upload::handoff::hand_off;
use crate::upload::inspected::InspectedBody;
use crate::upload::paced::PacedBody;
use crate::upload::receive::receive;
use crate::upload::scan::scan;
use crate::upstream::answer::Answer;
use crate::upstream::app::App;
use crate::{download, openapi, route};

/// A request, and where it leads under one config.
pub(super) struct Routed<'a> {
    pub(super) route: &'a ActiveRoute,
    request: &'a Request,
    snapshot: &'a Snapshot,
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
    let path = route::normalize(request.target.path());
    // The body of a tus creation is not the whole upload.
    let size = match request.length {
        _ if request.headers.contains_key("tus-resumable") => None,
        Length::NoBody => Some(0),
        Length::Declared(size) => Some(size),
        _ => None,
    };
    let (mut route, mut is_clear) =
        snapshot.route_of(request, path.as_deref().unwrap_or("/"), size);
    let path = path.map_err(|bad| Code::BadRequest.because(bad.to_string()));
    let mut destination = verdict.and(path).map(Destination::Path);
    if let Ok(Destination::Path(path)) = &destination {
        let inner = snapshot.config.router.root_path().strip(path);
        let is_own = inner.starts_with("/.spoolgate/");
        let path = if is_own { inner } else { path };
        if let Some(found) = tus::recognise::target(request, path, snapshot, &gateway.uploads).await
        {
            if is_own || request.method != Method::POST {
                is_clear = Ok(());
            } else if !std::ptr::eq(found.0, route) {
                is_clear = Err(found.0.conflict_with(route));
            }
            (route, destination) = (found.0, Ok(Destination::Tus(found.1)));
        }
    }
    let destination = destination.and_then(|it| is_clear.map(|()| it));
    Routed {
        route,
        request,
        snapshot,
        destination,
    }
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

    let destination = routed.destination?;
    if let Some(redirect) = https::redirect(request, config)? {
        return Ok(redirect);
    }
    let path = match destination {
        Destination::Path(path) => path,
        Destination::Tus(target) => {
            let tus = tus_request(request, route, keys, client, gateway, report);
            return Box::pin(tus::serve::serve(tus, *target, body)).await;
        }
    };
    // Judge the head. Nothing of the body is read, or asked for, before this is through.
    check_length(request, policy, report)?;
    tus::protocol::refuse_draft_fragment(request, policy)?;
    let file = download::folder::find(&config.files, &path);
    let slot = route.admit(request, file.is_none(), report).await?;
    if let Some(file) = file {
        return Box::pin(download::serve::answer(request, &path, file, keys)).await;
    }
    let answer = match (authorize::ask(request, policy, app, report).await?, body) {
        (Verdict::Denied(denial), _) => *denial,
        (Verdict::Granted(_), None) => pass_on(request, &path, policy, config, app, report).await?,
        (Verdict::Granted(max_body), Some(body)) => {
            let body = PacedBody::new(body, policy, slot, report);
            let body = InspectedBody::open(body, &request.headers, policy, max_body, report)?;
            let body = receive(body, policy, spool, &report.trace).await?;
            let body = scan(body, clamd, request, policy, client, report).await?;
            Box::pin(hand_off(request, body, app, keys, report)).await?
        }
    };
    let response = download::serve::follow_redirect(answer, request, &config.files).await?;
    Ok(download::buffered::buffer(response, policy, spool))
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
        false => app.send(request, None).await,
    }
}

fn tus_request<'a>(
    request: &'a Request,
    route: &'a ActiveRoute,
    keys: &'a Keys,
    client: &'a Departure,
    gateway: &'a Gateway,
    report: &'a Report<'a>,
) -> TusRequest<'a> {
    TusRequest {
        request,
        route,
        policy: &route.config.policy,
        client,
        keys,
        spool: &gateway.spool,
        uploads: &gateway.uploads,
        report,
    }
}
