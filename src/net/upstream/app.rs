//! Gets a connection to the app, waiting if need be, and makes one call on it.

use std::future::pending;
use std::io::ErrorKind;
use std::time::Duration;

use tracing::Span;

use super::answer::Answer;
use super::call::Call;
use super::pool::{AppConnection, Need};
use super::sending::Sending;
use super::servers::Upstream;
use super::unavailable;
use super::waiting::Wait;
use crate::base::departure::Departure;
use crate::base::reject::{Rejection, Stop};
use crate::config::Policy;
use crate::net::message::body::BoxBody;
use crate::net::message::request::Request;
use crate::net::message::response::ResponseHead;
use crate::telemetry::metrics::RouteMetrics;
use crate::telemetry::trace::Trace;

/// The least that a request waits for an app that the gateway has just started.
const START_TIME: Duration = Duration::from_secs(60);

/// A route's app, as one request sees it.
#[derive(Clone, Copy)]
pub(crate) struct App<'a> {
    pub(crate) upstream: &'a Upstream,
    pub(crate) policy: &'a Policy,
    pub(crate) metrics: &'a RouteMetrics,
    pub(crate) trace: &'a Trace,
    pub(crate) client: &'a Departure,
    /// Whether a call that has begun runs to its end even if the client leaves.
    pub(crate) outlasts_client: bool,
    pub(crate) has_whole_body: bool,
}

pub(crate) enum Attempt<'a> {
    Answered(Answer<'a>),
    /// The connection failed, and the app has not read the request or may safely get it again.
    Unread(Sending<'a>, Rejection),
}

impl<'a> App<'a> {
    /// Sends a request once, on this connection. With `does_without`, the request has
    /// `Expect: 100-continue`, and its body is not sent if that holds for the response's head.
    pub(crate) async fn attempt(
        self,
        mut connection: AppConnection,
        request: &Request,
        mut sending: Sending<'a>,
        does_without: Option<fn(&ResponseHead) -> bool>,
    ) -> Result<Attempt<'a>, Stop> {
        let is_safe = sending.is_safe(request);
        let is_repeatable = is_safe && connection.was_used();
        let call = Call {
            request,
            connection: &mut connection,
            sending: &mut sending,
        };
        let outcome = match does_without {
            Some(does_without) => Box::pin(call.run_on_demand(does_without)).await?,
            None => call.run(is_repeatable).await?,
        };
        let failure = match outcome {
            Ok(incoming) => {
                return Ok(Attempt::Answered(Answer::new(
                    incoming, connection, sending,
                )));
            }
            Err(failure) => failure,
        };
        // A new connection is reset if its listener closes before accepting it. Any other failure
        // on one may be the request's own doing, and would only happen again.
        let was_reset = failure.error.kind() == ErrorKind::ConnectionReset;
        match is_repeatable || failure.is_unread || (is_safe && was_reset) {
            true => Ok(Attempt::Unread(sending, unavailable(failure.error))),
            false => Err(unavailable(failure.error).into()),
        }
    }

    /// Whether a server takes a connection right now.
    pub(crate) async fn is_up(self) -> bool {
        self.upstream.connect(Need::New).await.is_ok()
    }

    /// How long this request waits for an app that takes no connections.
    pub(crate) fn longest_wait(self) -> Duration {
        let wait = self.policy.wait_for_app(self.has_whole_body);
        match self.upstream.is_starting() {
            true => wait.max(START_TIME),
            false => wait,
        }
    }

    /// While it waits for the app, it reads ahead in `sending`.
    pub(crate) async fn connect(
        self,
        need: Need,
        sending: Option<&mut Sending<'a>>,
    ) -> Result<AppConnection, Stop> {
        // Read first, since the app may finish starting between the failure and the wait.
        let limit = self.longest_wait();
        match self.upstream.connect(need).await {
            Ok(connection) => Ok(connection),
            Err(cause) if limit.is_zero() => Err(unavailable(cause).into()),
            Err(cause) => Box::pin(self.wait(limit, need, sending, cause)).await,
        }
    }

    async fn wait(
        self,
        limit: Duration,
        need: Need,
        sending: Option<&mut Sending<'a>>,
        cause: String,
    ) -> Result<AppConnection, Stop> {
        let wait = Wait {
            limit,
            has_whole_body: self.has_whole_body,
            gauge: &self.metrics.waiting,
        };
        let body_fails = async {
            match sending.filter(|_| !self.has_whole_body) {
                Some(sending) => sending.read_ahead().await,
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            () = self.client.happened() => Err(Stop::ClientGone),
            stop = body_fails => Err(stop),
            waited = self.upstream.line.wait(wait, || self.upstream.connect(need)) => {
                waited.map_err(|why| unavailable(format!("{cause}; {why}")).into())
            }
        }
    }

    /// With tracing on: the request with a `traceparent`, and the span that this names.
    pub(crate) fn traced(
        self,
        name: &'static str,
        request: &Request,
    ) -> Option<Box<(Request, Span)>> {
        let mut request = self.trace.is_on().then(|| request.clone())?;
        let span = self.trace.call(name, &mut request.headers)?;
        Some(Box::new((request, span)))
    }

    pub(crate) fn sending(self, body: Option<BoxBody<'a>>) -> Sending<'a> {
        let client = Some(self.client).filter(|_| !self.outlasts_client);
        Sending::new(body, self.policy.response_timeout, client)
    }
}
