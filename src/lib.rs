//! Spoolgate stands in front of a Python web app and deals with request bodies for it.
//!
//! The product is the `spoolgate` command; this library has no other interface. To follow a
//! request, start at `gateway/pipeline.rs`. `docs/internals/architecture.md` has the map.

#![deny(unsafe_code)]

mod base;
mod cli;
mod config;
mod deliver;
mod gateway;
mod inspect;
mod intake;
mod net;
mod reply;
mod server;
mod store;
mod telemetry;

pub use cli::main;
