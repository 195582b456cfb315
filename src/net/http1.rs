//! HTTP/1 on the wire, towards clients and towards the app.
//!
//! Pingora's sessions own their socket and do one thing at a time, but a proxy must read and write
//! at once. So the gateway owns the socket, and gives Pingora only the bytes of each request head.

pub(crate) mod framing;
pub(crate) mod request;
pub(crate) mod response;
pub(crate) mod socket;
#[cfg(test)]
mod tests;
