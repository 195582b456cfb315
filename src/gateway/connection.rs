//! Takes a connection, and for each request runs the pipeline, sends the response and finishes.

use std::pin::pin;
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use pingora_core::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora_core::protocols::http::ServerSession;
use pingora_core::protocols::http::v2::server::H2Options;
use pingora_core::protocols::{ALPN, Stream};
use pingora_core::server::ShutdownWatch;

use super::{Gateway, finish, pipeline};
use crate::client::respond::{Ending, Responder, ResponseWriter};
use crate::client::{Progress, http1, http2};
use crate::http1::request::Incoming;
use crate::message::body::BoxBody;
use crate::message::forward;
use crate::telemetry::report::Report;

/// The gateway as Pingora's listeners see it.
pub(crate) struct Acceptor(pub(crate) Arc<Gateway>);

#[async_trait]
impl ServerApp for Acceptor {
    async fn process_new(self: &Arc<Self>, stream: Stream, stop: &ShutdownWatch) -> Option<Stream> {
        let gateway = &self.0;
        let _open = gateway.connections.begin();
        let head_timeout = gateway.snapshot().config.head_timeout;
        if !matches!(stream.selected_alpn_proto(), Some(ALPN::H2)) {
            let connection = http1::Connection::new(stream, head_timeout, stop);
            Box::pin(gateway.serve_http1(connection)).await;
            return None;
        }
        let (stream, sensor) = http2::Sensor::attach(stream);
        tokio::select! {
            stream = gateway.process_new(stream, stop) => stream,
            () = sensor.late_head(head_timeout) => None,
            () = sensor.delay_shutdown(&gateway.requests, stop.clone()) => None,
        }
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
        let routed = pipeline::resolve(&request, verdict, &snapshot, self).await;
        let report = Report::new(&routed.route.metrics);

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
