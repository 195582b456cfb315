//! What the head alone decides.

use super::enforce;
use crate::base::reject::{Code, Rejection};
use crate::config::Policy;
use crate::inspect::check_size;
use crate::inspect::digest::Expected;
use crate::net::message::body::Length;
use crate::net::message::request::Request;
use crate::telemetry::report::Report;

pub(crate) fn check_length(
    request: &Request,
    policy: &Policy,
    report: &Report<'_>,
) -> Result<(), Rejection> {
    match request.length {
        Length::Declared(length) => enforce(check_size(length, policy.max_body), policy, report)
            .inspect_err(|_| report.metrics.sized(length, policy.max_body)),
        Length::Unknown if policy.require_length => {
            let missing = Code::LengthRequired.because("This route needs a Content-Length header.");
            enforce(Err(missing), policy, report)
        }
        Length::Unknown | Length::NoBody => Ok(()),
    }
}

/// A client that declares a digest and sends nothing has lost its body on the way.
pub(crate) fn check_empty_digest(
    request: &Request,
    policy: &Policy,
    report: &Report<'_>,
) -> Result<(), Rejection> {
    if !policy.checksum {
        return Ok(());
    }
    let expected = Expected::from_content_digest(&request.headers);
    let outcome = expected.and_then(|digest| digest.map_or(Ok(()), Expected::verify));
    enforce(outcome, policy, report)
}
