//! Spoolgate stands in front of a Python web app and deals with request bodies for it.
//!
//! The product is the `spoolgate` command; this library has no other interface. To follow a
//! request, start at `gateway/pipeline.rs`. `docs/architecture.md` has the map.

#![deny(unsafe_code)]

mod base;
mod cli;
mod config;
mod download;
mod gateway;
mod inspect;
mod manifest;
mod openapi;
mod resumable;
mod route;
mod server;
mod spool;
mod telemetry;

pub use cli::main;
