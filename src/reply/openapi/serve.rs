//! `openapi`: serves the app's OpenAPI document with the limits written in.

use std::sync::Arc;

use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH, ETAG, LAST_MODIFIED};
use http::{Method, StatusCode};

use super::annotate::annotate;
use crate::base::reject::Stop;
use crate::config::Config;
use crate::deliver::send::send;
use crate::net::message::headers;
use crate::net::message::request::Request;
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::App;

/// A larger document passes as it is.
const MAX_DOCUMENT: usize = 16 * 1024 * 1024;

pub(crate) fn is_asked_for(request: &Request, path: &str, config: &Config) -> bool {
    let root = config.router.root_path();
    let is_at = |own: &str| own == root.strip(path) || root.strip(own) == root.strip(path);
    config.openapi.as_deref().is_some_and(is_at) && request.method == Method::GET
}

pub(crate) async fn document<'a>(
    request: &Request,
    path: &str,
    config: &Arc<Config>,
    app: App<'a>,
) -> Result<Answer<'a>, Stop> {
    // We need the whole text, and it may change with our config while the app's stays the same.
    let mut request = request.clone();
    request.headers.remove(ACCEPT_ENCODING);
    headers::remove_conditions(&mut request.headers);

    let mut answer = send(app, &request, None).await?;
    if answer.head.status != StatusCode::OK {
        return Ok(answer);
    }
    answer.start = answer.read_up_to(MAX_DOCUMENT).await?;
    if answer.has_ended() {
        let (json, config, path) = (answer.start.clone(), config.clone(), path.to_owned());
        let annotate = move || annotate(&json, &config, request.host(), &path);
        if let Ok(Some(annotated)) = tokio::task::spawn_blocking(annotate).await {
            let headers = &mut answer.head.headers;
            headers.remove(ETAG);
            headers.remove(LAST_MODIFIED);
            headers.insert(CONTENT_LENGTH, annotated.len().into());
            answer.start = annotated.into();
        }
    }
    Ok(answer)
}
