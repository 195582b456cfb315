//! What the gateway sends itself.

pub(crate) mod download;
pub(crate) mod openapi;
