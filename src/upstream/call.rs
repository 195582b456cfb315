//! The one path to the app: send a request, and wait for the head of its response.

use std::io;
use std::pin::pin;
use std::time::Duration;

use http::{Method, StatusCode};
use tokio::time::timeout;

use super::answer::Answer;
use super::pool::AppConnection;
use super::sending::Sending;
use super::servers::Upstream;
use super::unavailable;
use crate::base::departure::Departure;
use crate::base::reject::Stop;
use crate::http1::request;
use crate::http1::response::{self, Incoming};
use crate::message::body::BoxBody;
use crate::message::request::Request;
use crate::message::response::ResponseHead;
use crate::telemetry::metrics::RouteMetrics;

/// Connections tried for one request, where trying again is safe.
const MAX_ATTEMPTS: usize = 3;
/// A server also says `100 Continue` when the app only listens for a disconnect. The response then
/// follows at once.
const CONTINUE_GRACE: Duration = Duration::from_secs(1);

/// A route's app, as one request sees it.
#[derive(Clone, Copy)]
pub(crate) struct App<'a> {
    pub(crate) upstream: &'a Upstream,
    /// The route's `response_timeout`.
    pub(crate) patience: Duration,
    /// A call ends when this client leaves. With None it runs to its end.
    pub(crate) client: Option<&'a Departure>,
    pub(crate) metrics: &'a RouteMetrics,
}

/// A request on one connection.
struct Call<'a> {
    connection: AppConnection,
    sending: Sending<'a>,
    is_head: bool,
}

impl<'a> App<'a> {
    /// Sends the client's request, or what stands for it.
    pub(crate) async fn send(
        self,
        request: &Request,
        body: Option<BoxBody<'a>>,
    ) -> Result<Answer<'a>, Stop> {
        let connection = self.connect(is_repeatable(request, &body)).await?;
        Ok(self.timed(self.call(connection, request, body).await?))
    }

    /// Sends a question of the gateway's own, which does not count in the app's response time.
    pub(crate) async fn ask(self, request: &Request) -> Result<Answer<'a>, Stop> {
        let connection = self.connect(is_repeatable(request, &None)).await?;
        self.ask_on(connection, request).await
    }

    /// Like [`Self::ask`], but it tries this connection first.
    pub(crate) async fn ask_on(
        self,
        connection: AppConnection,
        request: &Request,
    ) -> Result<Answer<'a>, Stop> {
        self.call(connection, request, None).await
    }

    /// A request that can be repeated may be given a connection that turns out to be closed.
    pub(crate) async fn connect(self, is_repeatable: bool) -> Result<AppConnection, Stop> {
        Ok(self.upstream.connect(is_repeatable).await?)
    }

    /// Like [`Self::send`], but on this connection and no other.
    pub(crate) async fn send_on(
        self,
        connection: AppConnection,
        request: &Request,
        body: BoxBody<'a>,
    ) -> Result<Answer<'a>, Stop> {
        let mut call = self.on(connection, request);
        call.sending
            .begin(request::to_bytes(request, Some(body.length())), Some(body))?;
        let incoming = call.final_head().await?.map_err(unavailable)?;
        Ok(self.timed(call.answered(incoming)))
    }

    /// Sends a head with `Expect: 100-continue` on a new connection. The body follows only if the
    /// server asks for it, or if the app's response does not say that it can do without.
    pub(crate) async fn send_on_demand(
        self,
        request: &Request,
        body: BoxBody<'a>,
        does_without: fn(&ResponseHead) -> bool,
    ) -> Result<Answer<'a>, Stop> {
        let mut call = self.on(self.upstream.connect_anew().await?, request);
        call.sending
            .begin(request::to_bytes(request, Some(body.length())), None)?;
        let mut incoming = Some(call.head(|_| true).await?.map_err(unavailable)?);
        if incoming.take_if(|it| is_interim(&it.head)).is_some()
            && let Ok(read) = timeout(CONTINUE_GRACE, call.final_head()).await
        {
            incoming = Some(read?.map_err(unavailable)?);
        }
        if !incoming.as_ref().is_some_and(|it| does_without(&it.head)) {
            call.sending.is_optional = true;
            call.sending.begin(Vec::new(), Some(body))?;
        }
        let mut incoming = match incoming {
            Some(incoming) => incoming,
            None => call.final_head().await?.map_err(unavailable)?,
        };
        incoming.keeps_alive = false;
        Ok(self.timed(call.answered(incoming)))
    }

    async fn call(
        self,
        connection: AppConnection,
        request: &Request,
        body: Option<BoxBody<'a>>,
    ) -> Result<Answer<'a>, Stop> {
        let is_repeatable = is_repeatable(request, &body);
        let head = request::to_bytes(request, body.as_ref().map(|body| body.length()));
        let mut call = self.on(connection, request);
        call.sending.begin(head, body)?;
        let mut attempts = 1;
        loop {
            let (error, may_repeat) =
                match call.sending.first_write(&mut call.connection.writer).await {
                    Err(error) => (error, true),
                    Ok(()) => match call.final_head().await? {
                        Ok(incoming) => return Ok(call.answered(incoming)),
                        Err(error) => (error, is_repeatable),
                    },
                };
            // Only an idle connection can be stale. On a new one, a failure is the app's answer.
            if !(may_repeat && call.connection.was_used() && attempts < MAX_ATTEMPTS) {
                return Err(unavailable(error).into());
            }
            attempts += 1;
            call.connection = self.connect(is_repeatable).await?;
            if is_repeatable {
                call.sending.begin(request::to_bytes(request, None), None)?;
            }
        }
    }

    fn on(self, connection: AppConnection, request: &Request) -> Call<'a> {
        Call {
            connection,
            sending: Sending::new(self.patience, self.client),
            is_head: request.method == Method::HEAD,
        }
    }

    fn timed(self, answer: Answer<'a>) -> Answer<'a> {
        self.metrics.app_time.observe(answer.waited().as_secs_f64());
        answer
    }
}

impl<'a> Call<'a> {
    async fn final_head(&mut self) -> Result<io::Result<Incoming>, Stop> {
        self.head(|head| !is_interim(head)).await
    }

    /// The first head that `is_awaited`. The inner error is the connection's.
    async fn head(
        &mut self,
        is_awaited: fn(&ResponseHead) -> bool,
    ) -> Result<io::Result<Incoming>, Stop> {
        let AppConnection { reader, writer, .. } = &mut self.connection;
        let read = async {
            loop {
                let incoming = response::read(reader, self.is_head).await?;
                if is_awaited(&incoming.head) {
                    return Ok(incoming);
                }
            }
        };
        let patience = Some(self.sending.patience);
        let read = self.sending.beside(writer, pin!(read), patience).await?;
        if read.is_err() && self.connection.was_used() {
            self.connection.turned_out_closed();
        }
        Ok(read)
    }

    fn answered(self, incoming: Incoming) -> Answer<'a> {
        Answer::new(incoming, self.connection, self.sending)
    }
}

fn is_repeatable(request: &Request, body: &Option<BoxBody<'_>>) -> bool {
    body.is_none() && request.method.is_safe()
}

fn is_interim(head: &ResponseHead) -> bool {
    head.status.is_informational() && head.status != StatusCode::SWITCHING_PROTOCOLS
}
