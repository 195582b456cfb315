//! The app's side of a request: choosing a server, keeping connections, and making one call.

pub(crate) mod answer;
pub(crate) mod app;
mod call;
mod health;
pub(crate) mod pool;
pub(crate) mod sending;
pub(crate) mod servers;
mod unread;
pub(crate) mod waiting;

use std::fmt::Display;
use std::io::{self, ErrorKind};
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

fn in_words(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::ConnectionRefused | ErrorKind::NotFound => {
            "nothing is listening there".to_owned()
        }
        ErrorKind::TimedOut => "it did not take the connection in time".to_owned(),
        _ => error.to_string(),
    }
}
