//! HTTP, on both sides.

pub(crate) mod client;
pub(crate) mod http1;
pub(crate) mod message;
pub(crate) mod upstream;
