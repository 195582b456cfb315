//! The end of a request: a refusal as a response, the gateway's own headers, and its records.

use http::StatusCode;

use crate::base::reject::Stop;
use crate::config::Config;
use crate::intake::tus;
use crate::net::client::respond::Sent;
use crate::net::message::headers::REQUEST_ID;
use crate::net::message::request::Request;
use crate::net::message::response::Response;
use crate::net::message::{cors, refusal};
use crate::telemetry::access::{self, Entry};
use crate::telemetry::report::Report;

/// nginx's status for a client that left before its answer.
const CLIENT_LEFT: u16 = 499;

/// None if there is no client to answer.
pub(super) fn response<'a>(
    served: Result<Response<'a>, Stop>,
    request: &Request,
    config: &Config,
    report: &Report<'_>,
) -> Option<Response<'a>> {
    let mut response = match served {
        Ok(response) => response,
        Err(Stop::Refused(rejection)) => {
            let response = refusal::response(&rejection, request);
            report.refused(rejection);
            response
        }
        Err(Stop::ClientGone) => return None,
    };
    if response.is_own {
        let headers = &mut response.head.headers;
        let id = request.headers.get(REQUEST_ID).cloned();
        headers.extend(id.map(|id| (REQUEST_ID, id)));
        cors::allow(&config.cors_origins, &request.headers, headers);
    }
    Some(response)
}

pub(super) fn record(report: &Report<'_>, request: &Request, sent: Option<&Sent>, config: &Config) {
    // A body can break a limit, and an app can fail, after the response has begun.
    if let Some(Err(Stop::Refused(rejection))) = sent.map(|sent| &sent.outcome) {
        report.refused(rejection.clone());
    }
    let left = || StatusCode::from_u16(CLIENT_LEFT).unwrap_or_default();
    let status = sent.map_or_else(left, |sent| sent.status);
    report.metrics.finished(&request.method, status);
    let is_logged = config.log.access || report.is_server_error();
    if is_logged || report.trace.is_on() {
        let path = request.target.path();
        let abridged = tus::protocol::abridge(path);
        let entry = Entry {
            id: request.header(REQUEST_ID).unwrap_or_default(),
            client: request.address,
            method: &request.method,
            path: abridged.as_deref().unwrap_or(path),
            status: status.as_u16(),
            bytes_out: sent.map_or(0, |sent| sent.body_bytes),
        };
        if is_logged {
            access::log(&entry, report);
        }
        if report.trace.is_on() {
            access::describe_span(&entry, report);
        }
    }
}
