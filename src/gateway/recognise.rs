//! Which requests are part of a resumable upload, and under which route they run.

use http::Method;
use http::header::ACCESS_CONTROL_REQUEST_HEADERS;

use crate::base::id::Id;
use crate::config::{Choice, Config, Context};
use crate::intake::tus::TusTarget;
use crate::intake::tus::protocol::{METHOD_OVERRIDE, RESERVED, RESUMABLE, UPLOADS};
use crate::net::message::headers;
use crate::net::message::request::Request;
use crate::store::resumable::{UploadStore, not_found};

/// None if the request is the app's to answer.
pub(crate) async fn target(
    request: &Request,
    path: &str,
    config: &Config,
    uploads: &dyn UploadStore,
) -> Option<(Choice, Box<TusTarget>)> {
    let path = config.router.root_path().strip(path);
    if path.starts_with(RESERVED) {
        return Some(Box::pin(at_upload_url(request, path, config, uploads)).await);
    }
    let is_tus = match request.method {
        // The preflight of a plain upload is the app's to answer.
        Method::OPTIONS if request.is_preflight() => {
            headers::lists(
                &request.headers,
                ACCESS_CONTROL_REQUEST_HEADERS,
                RESUMABLE.as_str(),
            ) && !config.cors_origins.is_empty()
        }
        Method::OPTIONS => true,
        Method::POST => request.headers.contains_key(RESUMABLE),
        _ => false,
    };
    let target = is_tus.then_some(request.target.as_str())?;
    let mut choice = delivery(config, request.host(), request.forwarded_host(), target);
    let is_resumable = |route: usize| config.routes[route].policy.resumable;
    // An upload lives under one route, so that one alone must be enough.
    let is_enough = is_resumable(choice.route) && choice.is_one_route();
    let is_refused = !is_enough && request.method == Method::POST;
    let rival = choice.conflict.or(choice.also.first().copied());
    choice.conflict = is_refused.then(|| rival.unwrap_or(choice.route));
    let (method, upload) = (request.method.clone(), None);
    let is_offered = is_resumable(choice.route) || is_resumable(choice.first);
    is_offered.then(|| (choice, Box::new(TusTarget { method, upload })))
}

/// The route of the POST in which the app will get the file.
fn delivery(config: &Config, host: &str, forwarded_host: Option<&str>, target: &str) -> Choice {
    let context = Context {
        forwarded_host,
        ..Context::default()
    };
    config.choose(&Method::POST, host, target, &context)
}

async fn at_upload_url(
    request: &Request,
    path: &str,
    config: &Config,
    uploads: &dyn UploadStore,
) -> (Choice, Box<TusTarget>) {
    let upload = match path.strip_prefix(UPLOADS).and_then(Id::parse) {
        Some(id) => uploads.peek(id).await.map(|record| (id, record)),
        None => Err(not_found()),
    };
    let target = upload.as_ref().map_or(path, |(_, record)| &record.target);
    let mut choice = delivery(config, request.host(), request.forwarded_host(), target);
    // The rivals were weighed when the upload was made.
    choice.conflict = None;
    // Another host's route may lack the rules under which the upload was made.
    let host = request.host_name();
    let is_this_host = |own: &str| {
        let is_same_route = || delivery(config, own, None, target).route == choice.route;
        own == host || is_loopback(own) && is_loopback(&host) && is_same_route()
    };
    let own_host = upload.as_ref().ok().and_then(|(_, it)| it.host.as_deref());
    // Under another host or config, the upload is out of reach and stays as it is.
    let is_in_reach =
        config.routes[choice.route].policy.resumable && own_host.is_none_or(is_this_host);
    let upload = upload.and_then(|it| is_in_reach.then_some(it).ok_or_else(not_found));

    let method = request
        .header(METHOD_OVERRIDE)
        .filter(|_| request.method == Method::POST);
    let method = method.and_then(|method| method.parse().ok());
    let target = TusTarget {
        method: method.unwrap_or_else(|| request.method.clone()),
        upload: Some(upload),
    };
    (choice, Box::new(target))
}

/// These are names of one host, and people use them in turn.
fn is_loopback(host: &str) -> bool {
    matches!(host, "localhost" | "127.0.0.1" | "[::1]")
}
