//! tus 1.0.0, the protocol for resumable uploads. `serve.rs` is the outline.
//!
//! Every request of an upload runs under the route that a POST to its endpoint would get.

mod answer;
mod append;
mod check;
mod conclude;
mod create;
mod join;
pub(crate) mod protocol;
pub(crate) mod serve;

use http::Method;

use super::admit::counts::Counts;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::config::{Policy, Route};
use crate::net::message::request::Request;
use crate::net::upstream::app::App;
use crate::store::resumable::UploadStore;
use crate::store::resumable::record::Record;
use crate::telemetry::report::Report;

/// What a tus request is about.
pub(crate) struct TusTarget {
    /// After any `X-HTTP-Method-Override`.
    pub(crate) method: Method,
    /// None at the route's own URL.
    pub(crate) upload: Option<Result<(Id, Record), Rejection>>,
}

/// A request that the gateway answers as a tus server, with what that takes.
#[derive(Clone, Copy)]
pub(crate) struct TusRequest<'a> {
    pub(crate) request: &'a Request,
    pub(crate) route: &'a Route,
    pub(crate) slots: &'a Counts,
    pub(crate) app: App<'a>,
    pub(crate) policy: &'a Policy,
    pub(crate) uploads: &'a dyn UploadStore,
    pub(crate) report: &'a Report<'a>,
}
