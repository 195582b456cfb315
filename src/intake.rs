//! Getting a body: whether it may come, and then in one request or by tus.

pub(crate) mod admit;
pub(crate) mod plain;
pub(crate) mod tus;
