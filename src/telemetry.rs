//! What an operator sees: metrics and logs. Nothing is decided from them.

pub(crate) mod access;
pub(crate) mod logs;
pub(crate) mod metrics;
pub(crate) mod report;
mod scans;
