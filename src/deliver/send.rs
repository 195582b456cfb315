//! The one way to the app, and the only place that tries again.

use super::carrier::{Carrier, Turn};
use crate::base::reject::Stop;
use crate::net::message::body::BoxBody;
use crate::net::message::request::Request;
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::App;
use crate::net::upstream::pool::Need;

/// Connections tried with one carrier, where trying again is safe.
const MAX_ATTEMPTS: usize = 4;

/// Sends a request with its body as it is.
pub(crate) async fn send<'a>(
    app: App<'a>,
    request: &Request,
    body: Option<BoxBody<'a>>,
) -> Result<Answer<'a>, Stop> {
    carry(app, request, Carrier::Plain(app.sending(body))).await
}

/// Sends the question of `authorize`, which does not count in the app's response time.
pub(crate) async fn ask<'a>(app: App<'a>, request: &Request) -> Result<Answer<'a>, Stop> {
    persist("authorize", app, request, Carrier::Plain(app.sending(None))).await
}

pub(super) async fn carry<'a>(
    app: App<'a>,
    request: &Request,
    carrier: Carrier<'a, '_>,
) -> Result<Answer<'a>, Stop> {
    let answer = persist("app", app, request, carrier).await?;
    app.metrics.app_time.observe(answer.waited().as_secs_f64());
    Ok(answer)
}

async fn persist<'a>(
    span_name: &'static str,
    app: App<'a>,
    request: &Request,
    mut carrier: Carrier<'a, '_>,
) -> Result<Answer<'a>, Stop> {
    let traced = app.traced(span_name, request);
    let request = traced.as_ref().map_or(request, |it| &it.0);
    let (mut need, mut attempts) = (carrier.need(request), 1);
    loop {
        let connection = app.connect(need, carrier.sending()).await?;
        carrier = match carrier.attempt(app, connection, request).await? {
            Turn::Answered(answer) => return Ok(answer),
            Turn::Unread(same, _) if attempts < MAX_ATTEMPTS => {
                // A server that stops closes all its idle connections, so the others are dead too.
                (carrier, need, attempts) = (same, Need::New, attempts + 1);
                continue;
            }
            Turn::Unread(same, failure) => same.give_up(failure)?,
            Turn::Next(other) => other,
        };
        (need, attempts) = (carrier.need(request), 1);
    }
}
