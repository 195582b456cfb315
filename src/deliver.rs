//! From a whole upload to the app's answer. Plain and resumable uploads take the same road.

mod carrier;
pub(crate) mod clamd;
mod probe;
mod reference;
mod scan;
pub(crate) mod send;

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderName;
use http::header::LOCATION;
use percent_encoding::percent_decode_str;

use self::carrier::Referral;
use self::clamd::Clamd;
use self::send::{carry, send};
use crate::base::keys::Keys;
use crate::base::reject::Stop;
use crate::config::Mode;
use crate::net::message::body::{BoxBody, StoredBody, WholeBody};
use crate::net::message::request::{Request, Target};
use crate::net::upstream::answer::Answer;
use crate::net::upstream::app::App;
use crate::store::Spool;
use crate::store::files::StoredFiles;
use crate::store::manifest::Manifest;
use crate::store::refusals::shrunk;
use crate::store::resumable::{Upload, taken_over};
use crate::telemetry::metrics::HandoffKind;
use crate::telemetry::report::Report;

const COPIED: HeaderName = HeaderName::from_static("spoolgate-copied");

/// A body, ready to be handed to the app.
pub(crate) enum Received<'a> {
    /// Not read yet: it is passed on as it comes.
    Arriving(BoxBody<'a>),
    InMemory(Bytes),
    /// As one file of this size, for the app to get as a plain body.
    Buffered(Box<dyn StoredFiles>, u64),
    Spooled(Box<dyn StoredFiles>, Box<Manifest>),
    /// With the form that it stands for. It keeps its bytes, in case the app does not take them.
    Resumed(Arc<dyn Upload>, Box<Manifest>),
}

/// What it takes to deliver one request's upload.
#[derive(Clone, Copy)]
pub(crate) struct Courier<'a> {
    pub(crate) app: App<'a>,
    pub(crate) clamd: Option<&'a Clamd>,
    pub(crate) keys: &'a Keys,
    pub(crate) spool: &'a Spool,
    pub(crate) report: &'a Report<'a>,
}

pub(crate) async fn deliver<'a>(
    request: &Request,
    received: Received<'a>,
    mut courier: Courier<'a>,
) -> Result<Answer<'a>, Stop> {
    courier.app.has_whole_body = !matches!(received, Received::Arriving(_));
    // If the endpoint runs, its answer must be recorded, whether or not the client waits for it.
    courier.app.outlasts_client = matches!(received, Received::Resumed(..));
    let Courier { app, report, .. } = courier;
    if let Some(clamd) = courier.clamd {
        let content = scan::Content::of(&received, request, app.policy);
        let judged = Box::pin(scan::judge(content, clamd, request, app.policy, report));
        match app.outlasts_client {
            true => judged.await?,
            false => app.client.unless_gone(judged).await??,
        }
    }
    match received {
        Received::Arriving(body) => send(app, request, Some(body)).await,
        Received::InMemory(bytes) => {
            if app.policy.mode == Mode::Spool {
                report.handed_off(HandoffKind::Inline);
            }
            send(app, request, Some(WholeBody::boxed(bytes))).await
        }
        Received::Buffered(files, size) => {
            let body = StoredBody::boxed(files.read(0), size, shrunk);
            Ok(send(app, request, Some(body)).await?.keeping(files))
        }
        Received::Spooled(files, manifest) => {
            Box::pin(courier.hand_over(request, files, *manifest)).await
        }
        Received::Resumed(upload, manifest) => {
            Box::pin(courier.lend_to_endpoint(request, &*upload, &manifest)).await
        }
    }
}

impl<'a> Courier<'a> {
    /// The answer keeps the files until the response is over.
    async fn hand_over(
        self,
        request: &Request,
        files: Box<dyn StoredFiles>,
        manifest: Manifest,
    ) -> Result<Answer<'a>, Stop> {
        let referral = Referral::new(request, &*files, manifest, self).await?;
        let answer = carry(self.app, request, referral.carrier()).await?;
        referral.conclude();
        if let Some(cause) = answer.head.headers.get(COPIED) {
            self.report.app_copied(cause.as_bytes());
        }
        Ok(answer.keeping(files))
    }

    /// A tus client cannot follow a redirect of its delivery, so the gateway follows a router's.
    async fn lend_to_endpoint(
        self,
        request: &Request,
        upload: &dyn Upload,
        manifest: &Manifest,
    ) -> Result<Answer<'a>, Stop> {
        let answer = self.lend(request, upload, manifest).await?;
        let Some(target) = other_slash_form(request, &answer) else {
            return Ok(answer);
        };
        answer.discard().await;
        let mut request = request.clone();
        request.target = target;
        self.lend(&request, upload, manifest).await
    }

    async fn lend(
        self,
        request: &Request,
        upload: &dyn Upload,
        manifest: &Manifest,
    ) -> Result<Answer<'a>, Stop> {
        let files = upload.lend(self.spool, self.app.policy).await?;
        tokio::select! {
            biased;
            // A gateway that was paused must not deliver what another may have delivered meanwhile.
            () = upload.lost() => Err(taken_over().into()),
            answer = self.hand_over(request, files, manifest.clone()) => answer,
        }
    }
}

/// The target with its trailing slash added or removed, if the app sends the request on to exactly
/// there, as a router does. Only 307 and 308 ask for the body again. Any other redirect may come
/// from an endpoint that has run.
fn other_slash_form(request: &Request, answer: &Answer<'_>) -> Option<Target> {
    if !matches!(answer.head.status.as_u16(), 307 | 308) {
        return None;
    }
    let target = &request.target;
    let path = match target.path().trim_end_matches('/') {
        bare if bare == target.path() => format!("{bare}/"),
        bare => bare.to_owned(),
    };
    let location = answer.head.headers.get(LOCATION)?.to_str().ok()?;
    let on_this_host = |scheme| location.strip_prefix(scheme)?.strip_prefix(request.host());
    let location = on_this_host("http://")
        .or_else(|| on_this_host("https://"))
        .unwrap_or(location);
    if percent_decode_str(location.split('?').next()?).ne(percent_decode_str(&path)) {
        return None;
    }
    match target.query() {
        Some(query) => Target::new(format!("{path}?{query}")),
        None => Target::new(path),
    }
}
