//! Takes a connection, and for each request runs the pipeline, sends the response and finishes.

use std::future::pending;
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use async_trait::async_trait;
use pingora_core::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora_core::protocols::GetSocketDigest;
use pingora_core::protocols::http::ServerSession;
use pingora_core::protocols::http::v2::server::H2Options;
use pingora_core::protocols::l4::stream::Stream;
use pingora_core::server::ShutdownWatch;
use pingora_core::tls::TlsAcceptor;
use tokio::io::BufReader;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::{Gateway, finish, pipeline};
use crate::net::client::respond::{Ending, Responder, ResponseWriter};
use crate::net::client::shedding::IDLE_ENOUGH;
use crate::net::client::{Peer, Progress, http1, http2};
use crate::net::http1::request::Incoming;
use crate::net::message::body::BoxBody;
use crate::net::message::forward;
use crate::net::message::response::Duplex;
use crate::telemetry::report::Report;

const HANDSHAKE_TIME: Duration = Duration::from_secs(60);
/// TLS reads a few KiB at a time. Everything else is read in large blocks, and needs no buffer.
const TLS_READ_BUFFER: usize = 32 * 1024;

// Each `Box::pin` keeps a large future out of the state of a connection that does not need it.
impl Gateway {
    pub(crate) async fn serve(
        self: &Arc<Self>,
        stream: Stream,
        tls: Option<&TlsAcceptor>,
        stop: &ShutdownWatch,
    ) {
        match tls {
            Some(tls) => Box::pin(self.serve_tls(stream, tls, stop)).await,
            None => {
                let peer = Peer::new(stream.get_socket_digest().as_deref(), false);
                self.serve_http1(self.http1(stream, peer, stop)).await;
            }
        }
    }

    async fn serve_tls(self: &Arc<Self>, stream: Stream, tls: &TlsAcceptor, stop: &ShutdownWatch) {
        let socket = stream.get_socket_digest();
        let handshake = tls.accept(BufReader::with_capacity(TLS_READ_BUFFER, stream));
        let Ok(Ok(stream)) = timeout(HANDSHAKE_TIME, handshake).await else {
            return;
        };
        if stream.get_ref().1.alpn_protocol() != Some(b"h2") {
            let peer = Peer::new(socket.as_deref(), true);
            return self.serve_http1(self.http1(stream, peer, stop)).await;
        }
        let (stream, sensor) = http2::Sensor::attach(stream, socket);
        let head_timeout = self.snapshot().config.head_timeout;
        let (go_away, is_told_to_go) = watch::channel(false);
        tokio::select! {
            _ = self.process_new(stream, &is_told_to_go) => {}
            () = self.send_away(go_away, stop.clone()) => {}
            () = sensor.late_head(head_timeout) => {}
            () = sensor.delay_shutdown(&self.requests, stop.clone()) => {}
        }
    }

    /// Makes Pingora send a GOAWAY when the gateway stops or needs the room. Never resolves.
    async fn send_away(&self, go_away: watch::Sender<bool>, mut stop: ShutdownWatch) {
        let room_is_needed = async {
            sleep(IDLE_ENOUGH).await;
            self.shedding.demanded().await;
        };
        tokio::select! {
            _ = stop.wait_for(|stopping| *stopping) => {}
            () = room_is_needed => {}
        }
        go_away.send_replace(true);
        pending().await
    }

    fn http1(
        &self,
        stream: impl Duplex + 'static,
        peer: Peer,
        stop: &ShutdownWatch,
    ) -> http1::Connection {
        let head_timeout = self.snapshot().config.head_timeout;
        http1::Connection::new(stream, peer, head_timeout, stop, &self.shedding)
    }
}

/// Pingora calls this for each HTTP/2 stream.
#[async_trait]
impl HttpServerApp for Gateway {
    async fn process_new_http(
        self: &Arc<Self>,
        session: ServerSession,
        _: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        let ServerSession::H2(session) = session else {
            return None;
        };
        let _busy = self.requests.begin();
        let (stream, incoming) = http2::Stream::new(session);
        let progress = Progress::default();
        let (body, responder) = stream.halves(&incoming.request, &progress);
        let ending = tokio::select! {
            biased;
            ending = self.answer(incoming, body, responder, &progress) => ending,
            never = stream.watch(&progress) => match never {},
        };
        match ending {
            Some(_) => stream.finish().await,
            None => stream.abort(),
        }
        None
    }

    fn h2_options(&self) -> Option<H2Options> {
        Some(http2::options())
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        static OPTIONS: LazyLock<HttpServerOptions> = LazyLock::new(http2::server_options);
        Some(&OPTIONS)
    }
}

impl Gateway {
    async fn serve_http1(&self, mut connection: http1::Connection) {
        while let Some(incoming) = connection.next_request().await {
            let busy = self.requests.begin();
            let progress = Progress::default();
            let (body, responder, reading) = connection.halves(&incoming, &progress);
            let ending = tokio::select! {
                biased;
                ending = self.answer(incoming, body, responder, &progress) => ending,
                never = reading.watch(&progress) => match never {},
            };
            match ending {
                Some(Ending::Answered) if connection.finish(&progress).await => {}
                Some(Ending::Upgraded(app)) => {
                    // A WebSocket may never end, so it does not hold up a shutdown.
                    drop(busy);
                    return Box::pin(connection.tunnel(app)).await;
                }
                _ => return,
            }
        }
    }

    /// The one place that answers a client. None if the client got no whole response.
    async fn answer(
        &self,
        Incoming {
            mut request,
            verdict,
        }: Incoming,
        body: Option<BoxBody<'_>>,
        mut responder: Responder<'_, impl ResponseWriter>,
        progress: &Progress,
    ) -> Option<Ending> {
        let snapshot = self.snapshot();
        let config = &snapshot.config;
        forward::prepare(&mut request, &config.trusted_proxies);
        responder.accept_hints(&mut request);
        let routed = pipeline::resolve(&request, verdict, &snapshot, self).await;
        let report = Report::new(&routed.route.metrics, &request.headers);

        let served = {
            let stages = pipeline::serve(
                routed,
                body.map(|it| it as _),
                &progress.departure,
                self,
                &report,
            );
            responder.inviting(pin!(stages)).await
        };
        let sent = match finish::response(served, &request, config, &report) {
            Some(response) => Some(responder.send(response).await),
            None => None,
        };
        finish::record(&report, &request, sent.as_ref(), config);
        sent?.outcome.ok()
    }
}
