//! The probe and the report of `docs/reference/manifest.md`, as the doctor asks for them.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::{Method, Response, StatusCode};
use serde::Deserialize;

use super::http;
use super::spool::Prepared;
use crate::config::{Address, Route, Store};

const PROBE: &str = "spoolgate-probe";

/// Asks one server about the trial's folder, at a path and a host that one route takes.
pub(super) struct Prober<'a> {
    server: &'a Address,
    prepared: &'a Prepared,
    host: String,
    pub(super) path: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Proof,
    WrongSecret,
    /// The middleware's way to say that it cannot take the files.
    Declined,
    /// The app's own answer to `OPTIONS`.
    Unaware,
}

/// What the middleware could do with the trial's file.
#[derive(Deserialize)]
pub(super) struct Report {
    pub(super) dir: Option<String>,
    pub(super) uid: u32,
    pub(super) errors: Errors,
}

#[derive(Deserialize)]
pub(super) struct Errors {
    pub(super) read: Option<String>,
    pub(super) lock: Option<String>,
    pub(super) write: Option<String>,
    pub(super) link: Option<String>,
}

impl<'a> Prober<'a> {
    pub(super) fn new(server: &'a Address, route: &Route, prepared: &'a Prepared) -> Self {
        let host = route.host.as_deref().unwrap_or("localhost");
        Self {
            server,
            prepared,
            host: host.replace('*', "doctor"),
            path: example_path(route.path.as_deref().unwrap_or("/")),
        }
    }

    pub(super) async fn probe(&self, store: Store) -> reqwest::Result<Answer> {
        let nonce = self.prepared.trial.id();
        let name = store.to_string();
        let mut headers = vec![(PROBE, nonce.as_str())];
        headers.extend((store != Store::Disk).then_some(("spoolgate-store", name.as_str())));
        let answer = self.ask(headers).await?;
        Ok(match header(&answer, PROBE) {
            Some(proof) if self.prepared.keys.answers_probe(nonce, proof) => Answer::Proof,
            Some(proof) if proof.starts_with("v1=") => Answer::WrongSecret,
            _ if answer.status() != StatusCode::NO_CONTENT => Answer::Unaware,
            // Some apps answer every OPTIONS with a 204.
            _ if self.ask(Vec::new()).await?.status() == answer.status() => Answer::Unaware,
            _ => Answer::Declined,
        })
    }

    /// None from a middleware that gives no report, or none that is signed with our secret.
    pub(super) async fn report(&self) -> Option<Report> {
        let (nonce, keys) = (self.prepared.trial.id(), &self.prepared.keys);
        let signatures =
            keys.sign_manifest(format!("spoolgate-report-question:{nonce}").as_bytes());
        let question = format!("report {nonce} {signatures}");
        let answer = self.ask(vec![(PROBE, &question)]).await.ok()?;
        let report = header(&answer, "spoolgate-report")?;
        let message = format!("spoolgate-report:{nonce}:{report}");
        (header(&answer, "spoolgate-report-signature")?.split(','))
            .filter_map(|entry| entry.trim().strip_prefix("v1="))
            .find(|signature| keys.verifies(message.as_bytes(), signature))?;
        serde_json::from_slice(&BASE64_STANDARD.decode(report).ok()?).ok()
    }

    async fn ask(&self, headers: Vec<(&str, &str)>) -> reqwest::Result<Response> {
        let headers = [vec![("host", self.host.as_str())], headers].concat();
        http::ask(self.server, Method::OPTIONS, &self.path, &headers).await
    }
}

fn header<'a>(answer: &'a Response, name: &str) -> Option<&'a str> {
    answer.headers().get(name)?.to_str().ok()
}

/// A path that the pattern matches, since only a mounted part of the app may have the middleware.
fn example_path(pattern: &str) -> String {
    let piece = |piece: &str| match piece.split_once('{') {
        Some((text, name)) if name.ends_with(":uuid") => {
            format!("{text}00000000-0000-0000-0000-000000000000")
        }
        Some((text, _)) => format!("{text}0"),
        None => piece.to_owned(),
    };
    pattern.split('}').map(piece).collect()
}
