//! A refusal as a response: a page for a browser that is going to show it, and JSON for all others.

use http::HeaderValue;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, RETRY_AFTER};

use super::request::Request;
use super::response::{Content, Response};
use crate::base::reject::{self, Rejection};

const NO_SCRIPTS: &str = "default-src 'none'; style-src 'unsafe-inline'";
const STYLE: &str = ":root{color-scheme:light dark}\
    body{font:1rem/1.5 system-ui,sans-serif;max-width:36rem;margin:4rem auto;padding:0 1rem;\
    overflow-wrap:anywhere}";

pub(crate) fn response(rejection: &Rejection, request: &Request) -> Response<'static> {
    let mut headers = rejection.headers.clone();
    let mut set = |name, value| headers.insert(name, HeaderValue::from_static(value));
    let body = if request.header("sec-fetch-mode") == Some("navigate") {
        set(CONTENT_TYPE, "text/html; charset=utf-8");
        set(CONTENT_SECURITY_POLICY, NO_SCRIPTS);
        // Otherwise a cache could give the page to a client that expects JSON.
        set(CACHE_CONTROL, "no-store");
        page(rejection).into_bytes()
    } else {
        set(CONTENT_TYPE, reject::MEDIA_TYPE);
        rejection.to_json()
    };
    if let Some(wait) = rejection.retry_after {
        let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
        headers.insert(RETRY_AFTER, seconds.max(1).into());
    }
    Response::own(rejection.status, headers, Content::Whole(body.into()))
}

fn page(rejection: &Rejection) -> String {
    let (title, code) = (rejection.code.title(), rejection.code.label());
    let (status, detail) = (rejection.status.as_u16(), escape(&rejection.detail));
    let name = rejection
        .filename
        .as_deref()
        .filter(|name| !name.is_empty());
    let file = name.map(|name| format!("<p>File: <bdi>{}</bdi></p>\n", escape(name)));
    let file = file.unwrap_or_default();
    format!(
        "<!doctype html>\n<html lang=\"en\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n\
         <h1>{title}</h1>\n<p>{detail}</p>\n{file}<p><small>{status} {code}</small></p>\n"
    )
}

/// For text between tags.
fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;");
    text.replace('<', "&lt;").replace('>', "&gt;")
}
