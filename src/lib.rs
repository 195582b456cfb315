//! Spoolgate stands in front of a Python web app and deals with request bodies for it.
//!
//! The product is the `spoolgate` command; this library has no other interface. To follow a
//! request, start at `gateway/pipeline.rs`. `docs/internals/architecture.md` has the map.

#![deny(unsafe_code)]

mod admit;
mod base;
mod clamd;
mod cli;
mod client;
mod config;
mod download;
mod gateway;
mod http1;
mod inspect;
mod manifest;
mod message;
mod openapi;
mod resumable;
mod route;
mod server;
mod snapshot;
mod spool;
mod telemetry;
mod tus;
mod upload;
mod upstream;

pub use cli::main;
