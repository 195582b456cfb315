//! The probe, the report and the survey of `docs/reference/manifest.md`, as the doctor asks for them.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::{Method, Response, StatusCode};
use serde::Deserialize;

use super::http;
use super::spool::Prepared;
use crate::config::route::RootPath;
use crate::config::{Address, Route, Store};

const PROBE: &str = "spoolgate-probe";
const SIGNATURE: &str = "spoolgate-report-signature";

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

#[derive(Deserialize)]
pub(super) struct Survey {
    pub(super) is_https: bool,
    pub(super) root_path: String,
    /// The app is known to take the root path off what a client sends.
    pub(super) strips_root: bool,
    /// Why `endpoints` may lack some.
    pub(super) gap: Option<String>,
    pub(super) endpoints: Vec<Endpoint>,
}

#[derive(Deserialize)]
pub(super) struct Endpoint {
    /// None if the requests need not all run the same code, as in a mounted app of another kind.
    pub(super) name: Option<String>,
    /// Methods and paths that the app's router gives to it.
    pub(super) requests: Vec<(String, String)>,
}

impl<'a> Prober<'a> {
    /// One for each spelling of the path, since a server may insist on the root path or on none.
    pub(super) fn all(
        server: &'a Address,
        route: &Route,
        root: &RootPath,
        prepared: &'a Prepared,
    ) -> Vec<Self> {
        let path = example_path(route.path.as_deref().unwrap_or("/"));
        let inner = root.strip(&path);
        let mut paths = vec![inner.to_owned(), root.join(inner)];
        paths.dedup();
        let prober = |path| Self {
            server,
            prepared,
            host: example_host(route),
            path,
        };
        paths.into_iter().map(prober).collect()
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
        let question = self.question("report");
        let answer = self.ask(vec![(PROBE, &question)]).await.ok()?;
        let report = header(&answer, "spoolgate-report")?;
        self.verify("report", report, header(&answer, SIGNATURE)?)?;
        serde_json::from_slice(&BASE64_STANDARD.decode(report).ok()?).ok()
    }

    /// What the app makes of these patterns, and of a request that is said to have come over TLS.
    pub(super) async fn survey(&self, patterns: &[&str], methods: &[&str]) -> Option<Survey> {
        let question = self.question("survey");
        let headers = [
            ("host", self.host.as_str()),
            ("x-forwarded-proto", "https"),
            (PROBE, &question),
        ];
        let request = http::request(self.server, Method::OPTIONS, &self.path, &headers).ok()?;
        let body = serde_json::json!({"path": self.path, "patterns": patterns, "methods": methods});
        let answer = request.body(body.to_string()).send().await.ok()?;
        let signatures = header(&answer, SIGNATURE)?.to_owned();
        let survey = answer.text().await.ok()?;
        self.verify("survey", &survey, &signatures)?;
        serde_json::from_str(&survey).ok()
    }

    fn question(&self, kind: &str) -> String {
        let nonce = self.prepared.trial.id();
        let message = format!("spoolgate-{kind}-question:{nonce}");
        let signatures = self.prepared.keys.sign_manifest(message.as_bytes());
        format!("{kind} {nonce} {signatures}")
    }

    fn verify(&self, kind: &str, text: &str, signatures: &str) -> Option<()> {
        let message = format!("spoolgate-{kind}:{}:{text}", self.prepared.trial.id());
        (signatures.split(','))
            .filter_map(|entry| entry.trim().strip_prefix("v1="))
            .any(|signature| self.prepared.keys.verifies(message.as_bytes(), signature))
            .then_some(())
    }

    async fn ask(&self, headers: Vec<(&str, &str)>) -> reqwest::Result<Response> {
        let headers = [vec![("host", self.host.as_str())], headers].concat();
        http::ask(self.server, Method::OPTIONS, &self.path, &headers).await
    }
}

fn header<'a>(answer: &'a Response, name: &str) -> Option<&'a str> {
    answer.headers().get(name)?.to_str().ok()
}

pub(super) fn example_host(route: &Route) -> String {
    (route.host.as_deref().unwrap_or("localhost")).replace('*', "doctor")
}

/// A path that the pattern matches, since only a mounted part of the app may have the middleware.
pub(super) fn example_path(pattern: &str) -> String {
    let piece = |piece: &str| match piece.split_once('{') {
        Some((text, name)) if name.ends_with(":uuid") => {
            format!("{text}00000000-0000-0000-0000-000000000000")
        }
        Some((text, _)) => format!("{text}0"),
        None => piece.to_owned(),
    };
    pattern.split('}').map(piece).collect()
}
