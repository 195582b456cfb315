//! tus 1.0.0, the protocol for resumable uploads. `serve.rs` is the outline.
//!
//! Every request of an upload runs under the route that a POST to its endpoint would get.

mod append;
mod check;
mod create;
mod deliver;
mod join;
pub(crate) mod protocol;
pub(crate) mod recognise;
pub(crate) mod serve;

use http::Method;

use crate::base::departure::Departure;
use crate::base::id::Id;
use crate::base::keys::Keys;
use crate::base::reject::Rejection;
use crate::config::Policy;
use crate::message::request::Request;
use crate::resumable::UploadStore;
use crate::resumable::record::Record;
use crate::snapshot::ActiveRoute;
use crate::spool::Spool;
use crate::telemetry::report::Report;

/// What a tus request is about.
pub(crate) struct TusTarget {
    /// After any `X-HTTP-Method-Override`.
    method: Method,
    /// None at the route's own URL.
    upload: Option<Result<(Id, Record), Rejection>>,
}

/// A request that the gateway answers as a tus server, with what that takes.
#[derive(Clone, Copy)]
pub(crate) struct TusRequest<'a> {
    pub(crate) request: &'a Request,
    pub(crate) route: &'a ActiveRoute,
    pub(crate) policy: &'a Policy,
    pub(crate) client: &'a Departure,
    pub(crate) keys: &'a Keys,
    pub(crate) spool: &'a Spool,
    pub(crate) uploads: &'a dyn UploadStore,
    pub(crate) report: &'a Report<'a>,
}
