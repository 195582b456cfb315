//! Serves the listening sockets, until they are closed or a successor has taken them.

use std::sync::Arc;

use pingora_core::apps::ServerApp;
use pingora_core::apps::http_app::HttpServer;
use pingora_core::protocols::l4::listener::Listener;
use pingora_core::server::ShutdownWatch;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;

use super::accept::{self, Places};
use super::admin::Admin;
use super::listen::{Socket, SocketFiles, Sockets};
use super::upgrade;
use crate::gateway::Gateway;

pub(super) struct Service {
    /// Each task owns a listener, which closes with it.
    public: JoinSet<()>,
    admin: JoinSet<()>,
    succeeded: Arc<Notify>,
    files: SocketFiles,
}

impl Service {
    /// Once the listeners are being served, this dismisses the gateway that had them before.
    pub(super) fn start(
        sockets: Sockets,
        gateway: &Arc<Gateway>,
        admin: Admin,
        stop: &ShutdownWatch,
        has_child: bool,
    ) -> Self {
        let mut service = Self {
            public: JoinSet::new(),
            admin: JoinSet::new(),
            succeeded: Arc::default(),
            files: sockets.files,
        };
        let places = Arc::new(Places::new(gateway.snapshot().config.max_connections));
        for mut socket in sockets.public {
            tracing::info!("gateway listening on {}", socket.url);
            let offer = service.offer(&mut socket, has_child);
            service.public.spawn(offer);
            let (gateway, places, stop) = (gateway.clone(), places.clone(), stop.clone());
            let serve = serve_clients(socket, gateway, places, stop);
            service.public.spawn(serve);
        }
        if let Some(mut socket) = sockets.admin {
            tracing::info!("admin listening on {}", socket.url);
            let offer = service.offer(&mut socket, has_child);
            service.admin.spawn(offer);
            service.admin.spawn(serve_admin(socket.listener, admin));
        }
        for path in sockets.inherited_files {
            service.files.add(path);
        }
        for predecessor in sockets.predecessors {
            predecessor.dismiss();
        }
        service
    }

    /// Resolves once a successor is serving. Cancel-safe.
    pub(super) async fn succeeded(&self) {
        self.succeeded.notified().await;
    }

    /// The admin listener stays up to the end, to fail /readyz and to show the last metrics.
    pub(super) async fn close_public(&mut self) {
        self.public.shutdown().await;
    }

    pub(super) async fn leave_to_successor(&mut self) {
        self.files.leave_in_place();
        self.close_public().await;
        self.admin.shutdown().await;
    }

    fn offer(&self, socket: &mut Socket, has_child: bool) -> impl Future<Output = ()> + use<> {
        let (control, succeeded) = (socket.control.take(), self.succeeded.clone());
        async move {
            let Some((control, listener)) = control else {
                return;
            };
            match upgrade::hand_over(control, listener, has_child).await {
                Ok(()) => succeeded.notify_one(),
                Err(error) => tracing::warn!("--upgrade will not be able to take over: {error}"),
            }
        }
    }
}

async fn serve_clients(
    Socket { listener, tls, .. }: Socket,
    gateway: Arc<Gateway>,
    places: Arc<Places>,
    stop: ShutdownWatch,
) {
    let shared = Arc::new((gateway, tls, places, stop));
    loop {
        let mut stream = accept::next(&listener).await;
        let (placed, has_place) = tokio::sync::oneshot::channel();
        let shared = shared.clone();
        // The task waits for its own place, so that closing the listener does not drop this client.
        tokio::spawn(async move {
            let (gateway, tls, places, stop) = &*shared;
            let _open = gateway.connections.begin();
            let _place = places.take(&gateway.shedding).await;
            let _ = placed.send(());
            let config = gateway.snapshot().config.clone();
            if config.proxy_protocol && !Box::pin(accept::learn_client(&mut stream, &config)).await
            {
                return;
            }
            drop(config);
            gateway.serve(stream, tls.as_ref(), stop).await;
        });
        let _ = has_place.await;
    }
}

async fn serve_admin(listener: Listener, admin: Admin) {
    let app = Arc::new(HttpServer::new_app(admin));
    let (_running, never) = watch::channel(false);
    loop {
        let (stream, app, never) = (accept::next(&listener).await, app.clone(), never.clone());
        tokio::spawn(async move { drop(app.process_new(Box::new(stream), &never).await) });
    }
}
