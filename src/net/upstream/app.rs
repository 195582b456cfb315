//! The one path to the app: get a connection, waiting if need be, and make the call on it.

use std::future::pending;
use std::io::ErrorKind;
use std::time::Duration;

use tracing::Span;

use super::answer::Answer;
use super::call::{Call, Failure, Outcome};
use super::pool::{AppConnection, Need};
use super::sending::Sending;
use super::servers::Upstream;
use super::unavailable;
use super::waiting::Wait;
use crate::base::departure::Departure;
use crate::base::reject::Stop;
use crate::config::Policy;
use crate::net::message::body::BoxBody;
use crate::net::message::request::Request;
use crate::net::message::response::ResponseHead;
use crate::telemetry::metrics::RouteMetrics;
use crate::telemetry::trace::Trace;

/// Connections tried for one request, where trying again is safe.
pub(crate) const MAX_ATTEMPTS: usize = 4;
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

impl<'a> App<'a> {
    /// Sends the client's request, or what stands for it.
    pub(crate) async fn send(
        self,
        request: &Request,
        body: Option<BoxBody<'a>>,
    ) -> Result<Answer<'a>, Stop> {
        let traced = self.traced("app", request);
        let request = traced.as_ref().map_or(request, |it| &it.0);
        Ok(self.timed(self.call(None, request, body).await?))
    }

    /// Sends the question of `authorize`, which does not count in the app's response time.
    pub(crate) async fn ask(self, request: &Request) -> Result<Answer<'a>, Stop> {
        let traced = self.traced("authorize", request);
        let request = traced.as_ref().map_or(request, |it| &it.0);
        self.call(None, request, None).await
    }

    /// Sends the probe, on this connection if it is still open. That is neither timed nor traced.
    pub(crate) async fn ask_on(
        self,
        connection: AppConnection,
        request: &Request,
    ) -> Result<Answer<'a>, Stop> {
        self.call(Some(connection), request, None).await
    }

    /// Like [`Self::send`], but on this connection and no other. None if the server has closed it
    /// without reading the request.
    pub(crate) async fn send_on(
        self,
        mut connection: AppConnection,
        request: &Request,
        body: BoxBody<'a>,
    ) -> Result<Option<Answer<'a>>, Stop> {
        let traced = self.traced("app", request);
        let mut sending = self.sending(Some(body));
        let call = Call {
            request: traced.as_ref().map_or(request, |it| &it.0),
            connection: &mut connection,
            sending: &mut sending,
        };
        let outcome = call.run(false).await;
        self.answer_unless_unread(outcome, connection, sending)
    }

    /// Like [`Self::send_on`], on a new connection and for a request with `Expect: 100-continue`.
    /// The body is not sent if the head of the response says that the app `does_without`.
    pub(crate) async fn send_on_demand(
        self,
        request: &Request,
        body: BoxBody<'a>,
        does_without: fn(&ResponseHead) -> bool,
    ) -> Result<Option<Answer<'a>>, Stop> {
        let mut connection = self.connect(Need::New).await?;
        let traced = self.traced("app", request);
        let mut sending = self.sending(Some(body));
        let call = Call {
            request: traced.as_ref().map_or(request, |it| &it.0),
            connection: &mut connection,
            sending: &mut sending,
        };
        let outcome = call.run_on_demand(does_without).await;
        self.answer_unless_unread(outcome, connection, sending)
    }

    pub(crate) async fn connect(self, need: Need) -> Result<AppConnection, Stop> {
        self.connect_for(need, None).await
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

    async fn call(
        self,
        mut given: Option<AppConnection>,
        request: &Request,
        body: Option<BoxBody<'a>>,
    ) -> Result<Answer<'a>, Stop> {
        let is_safe = body.is_none() && request.method.is_safe();
        let mut need = if is_safe { Need::Any } else { Need::Lasting };
        let (mut sending, mut attempts) = (self.sending(body), 0);
        loop {
            let mut connection = match given.take() {
                Some(connection) => connection,
                None => self.connect_for(need, Some(&mut sending)).await?,
            };
            let is_repeatable = is_safe && connection.was_used();
            let call = Call {
                request,
                connection: &mut connection,
                sending: &mut sending,
            };
            attempts += 1;
            let failure = match call.run(is_repeatable).await? {
                Ok(incoming) => return Ok(Answer::new(incoming, connection, sending)),
                Err(failure) => failure,
            };
            // A new connection is reset if its listener closes before accepting it. Any other
            // failure on one may be the request's own doing, and would only happen again.
            let was_reset = failure.error.kind() == ErrorKind::ConnectionReset;
            let may_repeat = is_repeatable || failure.is_unread || (is_safe && was_reset);
            if !may_repeat || attempts == MAX_ATTEMPTS {
                return Err(unavailable(failure.error).into());
            }
            // A server that stops closes all its idle connections, so the others are dead too.
            need = Need::New;
        }
    }

    async fn connect_for(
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
    fn traced(self, name: &'static str, request: &Request) -> Option<Box<(Request, Span)>> {
        let mut request = self.trace.is_on().then(|| request.clone())?;
        let span = self.trace.call(name, &mut request.headers)?;
        Some(Box::new((request, span)))
    }

    fn sending(self, body: Option<BoxBody<'a>>) -> Sending<'a> {
        let client = Some(self.client).filter(|_| !self.outlasts_client);
        Sending::new(body, self.policy.response_timeout, client)
    }

    fn answer_unless_unread(
        self,
        outcome: Outcome,
        connection: AppConnection,
        sending: Sending<'a>,
    ) -> Result<Option<Answer<'a>>, Stop> {
        match outcome? {
            Ok(incoming) => Ok(Some(self.timed(Answer::new(incoming, connection, sending)))),
            Err(Failure {
                is_unread: true, ..
            }) => Ok(None),
            Err(Failure { error, .. }) => Err(unavailable(error).into()),
        }
    }

    fn timed(self, answer: Answer<'a>) -> Answer<'a> {
        self.metrics.app_time.observe(answer.waited().as_secs_f64());
        answer
    }
}
