//! Whether each server of the app answers, and believes the gateway.

use std::time::Duration;

use futures::future::join_all;
use reqwest::Method;
use tokio::time::timeout;

use super::finding::{Finding, Topic};
use super::probe::Survey;
use super::spool::Prepared;
use super::{handoff, http, routes};
use crate::config::{Address, Config, Route};

const APP: Topic = Topic("app");
/// What the gateway allows a health check.
const HEALTH_PATIENCE: Duration = Duration::from_secs(2);

pub(super) async fn check(config: &Config, prepared: Option<&Prepared>) -> Vec<Finding> {
    let mut servers = Vec::new();
    for server in config.routes.iter().flat_map(|it| &it.policy.upstream) {
        if !servers.contains(&server) {
            servers.push(server);
        }
    }
    let checks = servers.iter().map(|it| check_server(config, it, prepared));
    join_all(checks).await.into_iter().flatten().collect()
}

async fn check_server(
    config: &Config,
    server: &Address,
    prepared: Option<&Prepared>,
) -> Vec<Finding> {
    // Any status will do, and this method asks the app to do nothing.
    if let Err(error) = http::ask(server, Method::OPTIONS, "/", &[]).await {
        return vec![unreachable(server, error)];
    }
    let is_served = |route: &&Route| route.policy.upstream.contains(server);
    let routes: Vec<_> = config.routes.iter().filter(is_served).collect();
    let mut findings = vec![APP.ok(format!("{server} answers"))];
    let mut asked = Vec::new();
    for route in &routes {
        if let Some(path) = &route.policy.health_check
            && !asked.contains(&path)
        {
            asked.push(path);
            let mut settings = config.shown_settings(route).into_iter();
            let shown = settings.find(|setting| setting.key == "health_check");
            let shown = shown.map(|setting| setting.value).unwrap_or_default();
            findings.push(health(server, path, &shown).await);
        }
    }
    findings.extend(handoff::check(config, server, &routes, prepared).await);
    let (about_routes, survey) = routes::check(config, server, &routes, prepared).await;
    findings.extend(about_routes);
    if config.tls.is_some() && ignores_https(server, survey).await {
        findings.push(APP.warn(
            format!(
                "{server} ignores X-Forwarded-Proto from this address, so the app takes HTTPS \
                 for HTTP, and Django's CSRF check answers 403"
            ),
            "add the gateway's address to --forwarded-allow-ips of gunicorn or uvicorn, or set \
             Django's SECURE_PROXY_SSL_HEADER",
        ));
    }
    findings
}

async fn ignores_https(server: &Address, survey: Option<Survey>) -> bool {
    if let Some(survey) = survey {
        return !survey.is_https;
    }
    // gunicorn refuses this contradiction from a peer that it trusts, without naming itself.
    let headers = [("x-forwarded-proto", "https"), ("x-forwarded-ssl", "off")];
    let answer = http::ask(server, Method::OPTIONS, "/", &headers).await;
    answer.is_ok_and(|answer| {
        let name = answer.headers().get("server");
        name.is_some_and(|it| it.as_bytes().starts_with(b"gunicorn"))
    })
}

fn unreachable(server: &Address, error: reqwest::Error) -> Finding {
    let (is_connect, is_timeout) = (error.is_connect(), error.is_timeout());
    let cause = http::cause(error);
    let cure = if cause.contains("Permission denied") {
        "let the gateway's user write to the app's socket"
    } else if is_timeout {
        "see whether the app hangs or a firewall drops the connection"
    } else if is_connect {
        "start the app, or set `upstream` to where it listens"
    } else {
        "set `upstream` to a port on which the app speaks plain HTTP/1.1"
    };
    APP.fail(format!("{server} does not answer: {cause}"), cure)
}

async fn health(server: &Address, path: &str, shown: &str) -> Finding {
    let fault = match timeout(HEALTH_PATIENCE, http::ask(server, Method::GET, path, &[])).await {
        Ok(Ok(answer)) if answer.status().as_u16() < 400 => {
            return APP.ok(format!("{server} passes the health check {shown}"));
        }
        Ok(Ok(answer)) => answer.status().to_string(),
        Ok(Err(error)) => http::cause(error),
        Err(_) => format!("no answer in {HEALTH_PATIENCE:?}"),
    };
    APP.fail(
        format!("{server} fails the health check {shown}: {fault}"),
        "set `health_check` to a quick path that needs no login, and let the app take this Host",
    )
}
