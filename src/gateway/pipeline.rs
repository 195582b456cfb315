//! The life of a request, top to bottom. Any `?` here ends it as a refusal, in `exchange.rs`.

use super::call::{self, Body};
use super::exchange::{Exchange, Outcome, Stop};
use super::framing::Length;
use super::intake::Intake;
use super::receive::{Received, receive};
use super::{admit, authorize, download, handoff, relay, swagger, tus};
use crate::config::Mode;
use crate::download::folder as files;

// Each `Box::pin` keeps a large future out of the state that every small request has to move.
pub(super) async fn serve(exchange: &Exchange<'_>, path: &str) -> Result<Outcome, Stop> {
    let (request, policy) = (exchange.request, &exchange.lane.route.policy);

    // Judge the head. Nothing of the body is read, or asked for, before this is through.
    admit::check_length(exchange)?;
    if let Some(call) = &exchange.tus {
        return Box::pin(tus::serve(exchange, call)).await;
    }
    tus::refuse_draft_fragment(exchange)?;
    admit::check_rate(exchange)?;
    if let Some((dir, name)) = files::find(&exchange.site.config.files, path) {
        return Box::pin(download::follow_link(exchange, path, dir, name)).await;
    }
    let ticket = admit::take_ticket(exchange)?;
    let max_body = match authorize::ask(exchange, request).await? {
        authorize::Answer::Granted(max_body) => max_body,
        authorize::Answer::Denied(reply) => return relay::respond(exchange, *reply).await,
    };

    if request.length == Length::NoBody {
        admit::check_empty_digest(exchange)?;
        if swagger::is_asked_for(exchange, path) {
            return Box::pin(swagger::serve(exchange, path)).await;
        }
        let reply = call::send(exchange, request, Body::Empty).await?;
        return relay::respond(exchange, reply).await;
    }

    // Every byte comes through the intake, which meters and inspects it.
    let intake = Intake::open(exchange, max_body, ticket)?;
    let received = match policy.mode {
        Mode::Stream => Received::Arriving(intake),
        Mode::Buffer | Mode::Spool => Box::pin(receive(exchange, intake)).await?,
    };

    // The stored files last until the response is over.
    let (reply, _files) = Box::pin(handoff::deliver(exchange, request, received)).await?;
    relay::respond(exchange, reply).await
}
