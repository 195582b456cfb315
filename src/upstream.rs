//! The app's side of a request: choosing a server, keeping connections, and making one call.

pub(crate) mod answer;
pub(crate) mod call;
pub(crate) mod pool;
mod sending;
pub(crate) mod servers;

use std::fmt::Display;
use std::time::Duration;

use crate::base::reject::{Code, Rejection};

fn unavailable(cause: impl Display) -> Rejection {
    Code::UpstreamUnavailable
        .because("The app is not answering.")
        .cause(cause)
}

fn timed_out(patience: Duration) -> Rejection {
    let patience = humantime::format_duration(patience);
    Code::UpstreamTimeout.because(format!("The app did not answer within {patience}."))
}
