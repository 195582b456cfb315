//! Each `check` takes any bytes, and panics if the parser breaks a promise on them.

pub mod config;
pub mod decode;
pub mod download;
pub mod filetype;
pub mod http1;
pub mod http2;
pub mod inspector;
pub mod multipart;
pub mod picture;
pub mod proxy_protocol;
pub mod route;
pub mod scan;
pub mod tus;
pub mod values;
