//! Requests, sent as the gateway and the app send theirs: with no proxy, and without following a
//! redirect.

use std::time::Duration;

use reqwest::{Client, ClientBuilder, Method, RequestBuilder, Response, redirect};

use crate::cli::root_cause;
use crate::config::Address;

const PATIENCE: Duration = Duration::from_secs(5);

pub(super) fn client() -> ClientBuilder {
    let direct = Client::builder().no_proxy();
    direct.redirect(redirect::Policy::none()).timeout(PATIENCE)
}

/// Sends one request to a server of the app, on a connection of its own.
pub(super) async fn ask(
    server: &Address,
    method: Method,
    target: &str,
    headers: &[(&str, &str)],
) -> reqwest::Result<Response> {
    request(server, method, target, headers)?.send().await
}

pub(super) fn request(
    server: &Address,
    method: Method,
    target: &str,
    headers: &[(&str, &str)],
) -> reqwest::Result<RequestBuilder> {
    // The app speaks plain HTTP, so the machine need not have root certificates.
    let client = client().tls_certs_only([]);
    let (client, host) = match server {
        Address::Tcp(host) => (client, host.as_str()),
        Address::Unix(path) => (client.unix_socket(path.as_path()), "localhost"),
    };
    let mut request = (client.build()?).request(method, format!("http://{host}{target}"));
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    Ok(request)
}

/// Why a request failed, without its URL, which may be signed.
pub(super) fn cause(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return format!("no answer in {PATIENCE:?}");
    }
    root_cause(&error.without_url())
}
