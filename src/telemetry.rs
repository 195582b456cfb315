//! What an operator sees: metrics, logs and traces. Nothing is decided from them.

pub(crate) mod access;
pub(crate) mod export;
pub(crate) mod logs;
pub(crate) mod metrics;
pub(crate) mod report;
mod scans;
pub(crate) mod trace;
