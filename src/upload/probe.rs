//! Asks whether the app can take a reference. `docs/manifest.md` has the exchange.

use http::header::HOST;
use http::{HeaderName, HeaderValue, Method};

use crate::base::keys::Keys;
use crate::base::reject::{Code, Stop};
use crate::config::Store;
use crate::message::headers::{self, REQUEST_ID};
use crate::message::request::Request;
use crate::spool::store::StoredFiles;
use crate::upstream::call::App;
use crate::upstream::pool::AppConnection;

const PROBE: HeaderName = HeaderName::from_static("spoolgate-probe");
const STORE: HeaderName = HeaderName::from_static("spoolgate-store");
const ACCEPT: HeaderName = HeaderName::from_static("spoolgate-accept");

pub(super) enum Probed {
    /// The middleware answered on this connection. That holds for no other, because the next
    /// connection may reach another process.
    Ready(AppConnection),
    /// The middleware answered, and then the server closed the connection.
    Closed {
        takes_offers: bool,
    },
    WrongSecret,
    NoAnswer,
}

pub(super) async fn probe(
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
    let mut connection = app.connect(true).await?;
    // The same question on the same connection would reach the same middleware.
    if connection.answered_probe.as_ref() == Some(&subject) {
        if connection.stays_open().await {
            return Ok(Probed::Ready(connection));
        }
        connection = app.connect(true).await?;
    }
    connection.answered_probe = None;
    let answer = match app.ask_on(connection, &question(request, files)).await {
        Ok(answer) => answer,
        // An app that cannot cope with OPTIONS may still take the upload.
        Err(Stop::Refused(failure)) if failure.code == Code::UpstreamUnavailable => {
            return Ok(Probed::NoAnswer);
        }
        Err(stop) => return Err(stop),
    };
    let proof = answer
        .head
        .headers
        .get(PROBE)
        .and_then(|proof| proof.to_str().ok());
    let failure = match proof {
        Some(proof) if keys.answers_probe(files.id(), proof) => {
            let takes_offers = headers::lists(&answer.head.headers, ACCEPT, "offer");
            let is_lasting = headers::lists(&answer.head.headers, ACCEPT, "repeat");
            let Some(mut connection) = answer.into_connection().await else {
                return Ok(Probed::Closed { takes_offers });
            };
            connection.answered_probe = is_lasting.then_some(subject);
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
    if files.store() == Store::S3 {
        question
            .headers
            .insert(STORE, HeaderValue::from_static("s3"));
    }
    question
}
