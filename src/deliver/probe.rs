//! Asks whether the app can take a reference. `docs/reference/manifest.md` has the exchange.

use std::time::{Duration, Instant};

use http::header::HOST;
use http::{HeaderName, Method};

use crate::base::keys::Keys;
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::Store;
use crate::net::message::headers::{self, REQUEST_ID};
use crate::net::message::request::Request;
use crate::net::upstream::app::{App, Attempt};
use crate::net::upstream::pool::AppConnection;
use crate::store::files::StoredFiles;

const PROBE: HeaderName = HeaderName::from_static("spoolgate-probe");
const STORE: HeaderName = HeaderName::from_static("spoolgate-store");
const ACCEPT: HeaderName = HeaderName::from_static("spoolgate-accept");
const ANSWER_LIFE: Duration = Duration::from_secs(1);

pub(super) enum Probed {
    /// The middleware answered on this connection. That holds for no other, because the next
    /// connection may reach another process.
    Ready(AppConnection),
    /// The middleware answered, and then the server closed the connection.
    Closed,
    /// The same, and the middleware can take an offer.
    TakesOffers,
    /// The connection had answered before, and has been closed since.
    Stale,
    WrongSecret,
    NoAnswer,
    /// The connection failed, or the app went down and is worth waiting for.
    Interrupted(Rejection),
}

pub(super) async fn probe(
    mut connection: AppConnection,
    request: &Request,
    files: &dyn StoredFiles,
    app: App<'_>,
    keys: &Keys,
) -> Result<Probed, Stop> {
    let subject = format!(
        "{} {} {}",
        files.store(),
        request.host(),
        request.target.as_str()
    );
    // The same question on the same connection would reach the same middleware.
    let answered = connection.answered_probe.as_ref();
    if answered.is_some_and(|(asked, at)| *asked == subject && at.elapsed() < ANSWER_LIFE) {
        return Ok(match connection.stays_open().await {
            true => Probed::Ready(connection),
            false => Probed::Stale,
        });
    }
    connection.answered_probe = None;
    let mut question = question(request, files);
    app.trace.hide(&mut question.headers);
    let asked_at = Instant::now();
    let answer = match app
        .attempt(connection, &question, app.sending(None), None)
        .await
    {
        Ok(Attempt::Answered(answer)) => answer,
        Ok(Attempt::Unread(_, failure)) => return Ok(Probed::Interrupted(failure)),
        Err(Stop::Refused(failure)) if failure.code == Code::UpstreamUnavailable => {
            return match app.is_up().await {
                // An app that cannot cope with OPTIONS may still take the upload.
                true => Ok(Probed::NoAnswer),
                false if asked_at.elapsed() < app.longest_wait() => {
                    Ok(Probed::Interrupted(failure))
                }
                false => Err(failure.into()),
            };
        }
        Err(stop) => return Err(stop),
    };
    let accepts = |feature| headers::lists(&answer.head.headers, ACCEPT, feature);
    let proof = answer
        .head
        .headers
        .get(PROBE)
        .and_then(|proof| proof.to_str().ok());
    let failure = match proof {
        Some(proof) if keys.answers_probe(files.id(), proof) => {
            let closed = match accepts("offer") {
                true => Probed::TakesOffers,
                false => Probed::Closed,
            };
            // Behind a proxy, one connection may lead to many processes.
            let is_lasting = accepts("repeat") && answer.connection().is_to_local_uvicorn();
            let Some(mut connection) = answer.into_connection().await else {
                return Ok(closed);
            };
            connection.answered_probe = is_lasting.then(|| (subject, Instant::now()));
            return Ok(Probed::Ready(connection));
        }
        Some(proof) if proof.starts_with("v1=") => Probed::WrongSecret,
        _ => Probed::NoAnswer,
    };
    answer.discard().await;
    Ok(failure)
}

fn question(request: &Request, files: &dyn StoredFiles) -> Request {
    let mut question = Request {
        method: Method::OPTIONS,
        target: request.target.clone(),
        ..Request::default()
    };
    for (name, value) in &request.headers {
        if name == HOST || name == REQUEST_ID || headers::is_forwarding(name) {
            question.headers.append(name, value.clone());
        }
    }
    // As the folder's name, the nonce also lets the middleware check that it sees this spool.
    question
        .headers
        .insert(PROBE, headers::value(files.id().as_str()));
    if files.store() != Store::Disk {
        let store = headers::value(files.store().to_string());
        question.headers.insert(STORE, store);
    }
    question
}
