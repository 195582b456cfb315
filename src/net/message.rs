//! Requests, responses and bodies, as the stages pass them to each other. No I/O, no clock.

pub(crate) mod body;
pub(crate) mod cors;
pub(crate) mod forward;
pub(crate) mod headers;
pub(crate) mod hints;
pub(crate) mod https;
pub(crate) mod refusal;
pub(crate) mod request;
pub(crate) mod response;
