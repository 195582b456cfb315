//! Which requests are part of a resumable upload, and under which route they run.

use std::ptr;

use http::Method;
use http::header::ACCESS_CONTROL_REQUEST_HEADERS;

use super::snapshot::{ActiveRoute, Snapshot};
use crate::base::id::Id;
use crate::config::route;
use crate::intake::tus::TusTarget;
use crate::intake::tus::protocol::{METHOD_OVERRIDE, RESERVED, RESUMABLE, UPLOADS};
use crate::net::message::headers;
use crate::net::message::request::Request;
use crate::store::resumable::{UploadStore, not_found};

/// None if the request is the app's to answer.
pub(crate) async fn target<'a>(
    request: &Request,
    path: &str,
    snapshot: &'a Snapshot,
    uploads: &dyn UploadStore,
) -> Option<(&'a ActiveRoute, Box<TusTarget>)> {
    if path.starts_with(RESERVED) {
        return Some(Box::pin(at_upload_url(request, path, snapshot, uploads)).await);
    }
    let is_tus = match request.method {
        // The preflight of a plain upload is the app's to answer.
        Method::OPTIONS if request.is_preflight() => {
            headers::lists(
                &request.headers,
                ACCESS_CONTROL_REQUEST_HEADERS,
                RESUMABLE.as_str(),
            ) && !snapshot.config.cors_origins.is_empty()
        }
        Method::OPTIONS => true,
        Method::POST => request.headers.contains_key(RESUMABLE),
        _ => false,
    };
    let route = is_tus.then(|| snapshot.route(&Method::POST, request.host(), path))?;
    let (method, upload) = (request.method.clone(), None);
    (route.config.policy.resumable).then(|| (route, Box::new(TusTarget { method, upload })))
}

async fn at_upload_url<'a>(
    request: &Request,
    path: &str,
    snapshot: &'a Snapshot,
    uploads: &dyn UploadStore,
) -> (&'a ActiveRoute, Box<TusTarget>) {
    let upload = match path.strip_prefix(UPLOADS).and_then(Id::parse) {
        Some(id) => uploads.peek(id).await.map(|record| (id, record)),
        None => Err(not_found()),
    };
    let target = upload.as_ref().map_or(path, |(_, record)| &record.target);
    let endpoint = route::normalize(target.split('?').next().unwrap_or_default());
    let route_on = |host: &str| {
        let path = endpoint.as_deref().unwrap_or(path);
        snapshot.route(&Method::POST, host, path)
    };
    let (route, host) = (route_on(request.host()), request.host_name());
    // Another host's route may lack the rules under which the upload was made.
    let is_this_host = |own: &str| {
        own == host || is_loopback(own) && is_loopback(&host) && ptr::eq(route, route_on(own))
    };
    let own_host = upload.as_ref().ok().and_then(|(_, it)| it.host.as_deref());
    // Under another host or config, the upload is out of reach and stays as it is.
    let is_in_reach = route.config.policy.resumable && own_host.is_none_or(is_this_host);
    let upload = upload.and_then(|it| is_in_reach.then_some(it).ok_or_else(not_found));

    let method = request
        .header(METHOD_OVERRIDE)
        .filter(|_| request.method == Method::POST);
    let method = method.and_then(|method| method.parse().ok());
    let target = TusTarget {
        method: method.unwrap_or_else(|| request.method.clone()),
        upload: Some(upload),
    };
    (route, Box::new(target))
}

/// These are names of one host, and people use them in turn.
fn is_loopback(host: &str) -> bool {
    matches!(host, "localhost" | "127.0.0.1" | "[::1]")
}
