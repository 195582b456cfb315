//! A client's connection: its request heads, and what becomes of it after each response.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::task::Poll;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::select;
use pingora_core::ErrorType;
use pingora_core::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora_core::protocols::http::ServerSession;
use pingora_core::protocols::http::v2::server::H2Options;
use pingora_core::protocols::{ALPN, Ssl, Stream};
use pingora_core::server::ShutdownWatch;
use tokio::time::{Instant, sleep};

use super::client::Client;
use super::exchange::{Exchange, Outcome};
use super::framing::Framing;
use super::request::Request;
use super::wire::Wire;
use super::{Gateway, http2};
use crate::base::deadline::within;
use crate::base::reject::{Code, Rejection};

const MAX_HEAD: usize = 64 * 1024;
/// Longer than the 60 s for which load balancers keep idle connections, so that they close first.
const KEEP_ALIVE: Duration = Duration::from_secs(75);

/// The gateway as Pingora's listeners see it.
pub(crate) struct Front(pub(crate) Arc<Gateway>);

#[async_trait]
impl ServerApp for Front {
    async fn process_new(self: &Arc<Self>, stream: Stream, stop: &ShutdownWatch) -> Option<Stream> {
        let _open = self.0.connections.begin();
        let wire = Wire::new(stream);
        if !matches!(wire.selected_alpn_proto(), Some(ALPN::H2)) {
            Box::pin(self.0.serve_http1(wire, stop)).await;
            return None;
        }
        wire.follow_frames();
        let head_timeout = self.0.site.load().config.head_timeout;
        tokio::select! {
            stream = self.0.process_new(Box::new(wire.clone()), stop) => stream,
            () = http2::late_head(&wire, head_timeout) => None,
            () = http2::delay_shutdown(&wire, &self.0.requests, stop.clone()) => None,
        }
    }
}

/// Pingora calls this for each HTTP/2 stream.
#[async_trait]
impl HttpServerApp for Gateway {
    async fn process_new_http(
        self: &Arc<Self>,
        session: ServerSession,
        stop: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        self.serve(session, None, Ok(()), stop).await
    }

    fn h2_options(&self) -> Option<H2Options> {
        Some(http2::options())
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        static OPTIONS: LazyLock<HttpServerOptions> = LazyLock::new(|| {
            let mut options = HttpServerOptions::default();
            options.h2_idle_timeout = Some(KEEP_ALIVE);
            options
        });
        Some(&OPTIONS)
    }
}

impl Gateway {
    /// Pingora has such a loop too, but it boxes the whole state of each request anew.
    async fn serve_http1(&self, wire: Wire, stop: &ShutdownWatch) {
        let head_timeout = self.site.load().config.head_timeout;
        let mut watch = stop.clone();
        let mut stopping = pin!(async move { drop(watch.wait_for(|stopping| *stopping).await) });
        let mut idle = pin!(sleep(head_timeout));
        let mut next = Some(ReusedHttpStream::new(Box::new(wire.clone()), None));
        while let Some((stream, settings)) = next.map(ReusedHttpStream::consume) {
            let mut session = ServerSession::new_http1(stream);
            if let Some(settings) = settings {
                settings.apply_to_session(&mut session);
            }
            let give_up = select(idle.as_mut(), stopping.as_mut());
            let Some(head) = read_head(&mut session, &wire, head_timeout, give_up).await else {
                return;
            };
            next = self.serve(session, Some(wire.clone()), head, stop).await;
            idle.as_mut().reset(Instant::now() + KEEP_ALIVE);
        }
    }

    /// One request whose head has been read. Gives the connection back if it can go on.
    async fn serve(
        &self,
        mut session: ServerSession,
        wire: Option<Wire>,
        head: Result<(), Rejection>,
        stop: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        let busy = self.requests.begin();
        let site = self.site();
        let (request, vetted) = Request::read(&mut session, head, &site.config.trusted_proxies);
        let length = vetted.is_ok().then_some(request.length);
        let client = Client::new(session, wire, length, stop);
        let outcome = Exchange::run(self, &site, &client, &request, vetted).await;

        // Neither a tunnel nor a drain should keep an old config alive.
        drop((site, request));
        match outcome {
            Outcome::Answered => return client.finish().await,
            Outcome::Upgraded(tunnel) => {
                // It may never end, so it does not hold up a shutdown.
                drop(busy);
                Box::pin(tunnel.run(client)).await;
            }
            Outcome::Aborted => client.abort().await,
        }
        None
    }
}

/// Reads an HTTP/1 head under a deadline that starts at its first byte. None if `give_up` came
/// before that, or the client left.
async fn read_head(
    session: &mut ServerSession,
    wire: &Wire,
    deadline: Duration,
    give_up: impl Future,
) -> Option<Result<(), Rejection>> {
    // All timeouts are ours: Pingora's apply to each read, so a trickle would never meet them.
    session.set_read_timeout(None);
    session.set_keepalive(Some(0));
    wire.expect(Some(Framing::BeforeHead));
    wire.allow(MAX_HEAD as u64);

    let before = wire.received();
    let read = {
        let mut read = pin!(session.read_request());
        let first_byte = poll_fn(|cx| match read.as_mut().poll(cx) {
            Poll::Pending if wire.received() == before => Poll::Pending,
            progress => Poll::Ready(progress),
        });
        let progress = tokio::select! {
            biased;
            progress = first_byte => progress,
            _ = give_up => return None,
        };
        match progress {
            Poll::Ready(read) => Some(read),
            Poll::Pending => within(deadline, read).await,
        }
    };

    let too_large = || {
        let detail = "The request's target and headers are larger than 64 KiB.";
        Code::HeadersTooLarge.because(detail).limit(MAX_HEAD as u64)
    };
    Some(match read {
        Some(Ok(false)) => return None,
        Some(Ok(true)) if session.to_h1_raw().len() > MAX_HEAD => Err(too_large()),
        Some(Ok(true)) => Ok(()),
        Some(Err(error)) if *error.etype() == ErrorType::InvalidHTTPHeader => {
            Err(malformed(&error))
        }
        Some(Err(_)) if wire.is_spent() => Err(too_large()),
        Some(Err(_)) => return None,
        None => Err(Code::BodyTimeout.because("The request's headers took too long to arrive.")),
    })
}

fn malformed(error: &pingora_core::Error) -> Rejection {
    let reason = match (&error.cause, &error.context) {
        // Beside a cause, the context quotes the head, credentials and all.
        (Some(cause), _) => cause.to_string(),
        (None, Some(context)) => context.to_string(),
        (None, None) => "no reason is known".to_owned(),
    };
    if reason == "too many headers" {
        return Code::HeadersTooLarge.because("The request has more than 256 headers.");
    }
    // This one quotes the query, which must stay out of the log.
    if reason.contains("invalid uri") {
        return Code::BadRequest
            .because("The request target has a character that must be percent-encoded.");
    }
    Code::BadRequest.because(format!("The request is not valid HTTP: {reason}."))
}
