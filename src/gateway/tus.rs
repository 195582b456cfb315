//! tus 1.0.0: which requests are part of a resumable upload, and the short ones among them.
//!
//! Every request of an upload runs under the route that a POST to its endpoint would get.

mod append;
mod create;
mod deliver;
mod judge;

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::header::{ACCESS_CONTROL_REQUEST_HEADERS, ALLOW, CACHE_CONTROL, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::authorize::{self, Answer};
use super::call::Reply;
use super::exchange::{Exchange, Outcome, Stop};
use super::framing::Length;
use super::request::Request;
use super::site::{Lane, Site};
use super::{Gateway, admit, cors, headers, relay};
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::resumable::not_found;
use crate::resumable::record::Record;
use crate::route;
use crate::telemetry::metrics::UploadEvent;

const RESERVED: &str = "/.spoolgate/";
const UPLOADS: &str = "/.spoolgate/uploads/";
const VERSION: HeaderValue = HeaderValue::from_static("1.0.0");
const RESUMABLE: HeaderName = HeaderName::from_static("tus-resumable");
const OFFSET: HeaderName = HeaderName::from_static("upload-offset");
const LENGTH: HeaderName = HeaderName::from_static("upload-length");
const DEFER_LENGTH: HeaderName = HeaderName::from_static("upload-defer-length");
const METADATA: HeaderName = HeaderName::from_static("upload-metadata");
const METHOD_OVERRIDE: HeaderName = HeaderName::from_static("x-http-method-override");
const METHODS: &str = "GET, HEAD, POST, PATCH, DELETE, OPTIONS";
const EXTENSIONS: &str =
    "creation,creation-with-upload,creation-defer-length,expiration,checksum,termination";

/// A request that the gateway answers as a tus server.
pub(super) struct Call<'a> {
    pub(super) lane: &'a Lane,
    method: Method,
    /// None at the route's own URL.
    upload: Option<Result<(Id, Record), Rejection>>,
}

/// Cheap, so that other requests pay nothing for [`Call::recognise`].
pub(super) fn may_concern(request: &Request, path: &str) -> bool {
    path.starts_with(RESERVED)
        || request.method == Method::OPTIONS
        || request.headers.contains_key(RESUMABLE)
}

impl<'a> Call<'a> {
    pub(super) async fn recognise(
        gateway: &Gateway,
        site: &'a Site,
        request: &Request,
        path: &str,
    ) -> Option<Box<Self>> {
        let lane = |path: &str| {
            site.lane(
                &Method::POST,
                request.header(HOST).unwrap_or_default(),
                path,
            )
        };
        if !path.starts_with(RESERVED) {
            let is_tus = match request.method {
                // The preflight of a plain upload is the app's to answer.
                Method::OPTIONS if request.is_preflight() => {
                    let mut asked =
                        headers::items(&request.headers, ACCESS_CONTROL_REQUEST_HEADERS);
                    asked.any(|name| RESUMABLE == name) && !site.config.cors_origins.is_empty()
                }
                Method::OPTIONS | Method::POST => true,
                _ => false,
            };
            let call = Self {
                lane: lane(path),
                method: request.method.clone(),
                upload: None,
            };
            return (is_tus && call.lane.route.policy.resumable).then(|| Box::new(call));
        }

        let upload = match path.strip_prefix(UPLOADS).and_then(Id::parse) {
            Some(id) => gateway.uploads.peek(id).await.map(|record| (id, record)),
            None => Err(not_found()),
        };
        let target = upload.as_ref().map_or(path, |(_, record)| &record.target);
        let endpoint = route::normalize(target.split('?').next().unwrap_or_default());
        let method = request
            .header(METHOD_OVERRIDE)
            .filter(|_| request.method == Method::POST);
        let method = method.and_then(|method| method.parse().ok());
        let lane = lane(endpoint.as_deref().unwrap_or(path));
        // Under another host or config, the upload is out of reach and stays as it is.
        let upload = upload.and_then(|it| {
            if lane.route.policy.resumable {
                Ok(it)
            } else {
                Err(not_found())
            }
        });
        Some(Box::new(Self {
            lane,
            method: method.unwrap_or_else(|| request.method.clone()),
            upload: Some(upload),
        }))
    }

    /// Adds what every response needs, refusals included.
    pub(super) fn stamp(&self, status: StatusCode, headers: &mut HeaderMap) {
        headers.insert(RESUMABLE, VERSION);
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        if self.method == Method::OPTIONS || status == StatusCode::PRECONDITION_FAILED {
            headers.insert("tus-version", VERSION);
        }
        if status == StatusCode::METHOD_NOT_ALLOWED {
            headers.insert(ALLOW, HeaderValue::from_static(METHODS));
        }
    }

    /// The status with which a client will try again, if `status` is about a passing condition.
    ///
    /// Of the 4xx, tus-js-client retries only 409 and 423. After a HEAD it retries only 423, and on
    /// any other failure starts the whole upload anew.
    fn retried(&self, status: StatusCode) -> StatusCode {
        let is_passing = matches!(
            status,
            StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS
        );
        match self.method {
            Method::PATCH if is_passing => StatusCode::LOCKED,
            Method::HEAD if is_passing || status.is_server_error() => StatusCode::LOCKED,
            _ => status,
        }
    }
}

/// A client of the IETF's draft for resumable uploads sends the start of a file as an ordinary
/// request, which the app would take for the whole file.
pub(super) fn refuse_draft_fragment(exchange: &Exchange<'_>) -> Result<(), Rejection> {
    if !exchange.lane.route.policy.resumable {
        return Ok(());
    }
    let headers = &exchange.request.headers;
    // Early drafts have the second header, with the opposite meaning.
    let marks = [("upload-complete", "?1"), ("upload-incomplete", "?0")];
    let is_fragment = marks.into_iter().any(|(name, is_last)| {
        let mut values = headers.get_all(name).iter();
        values.any(|value| value != is_last || headers.get(OFFSET).is_some_and(|at| at != "0"))
    });
    if is_fragment {
        return Err(Code::VersionNotSupported.because(
            "This route resumes uploads by tus 1.0.0, not by the IETF draft. \
             Use a tus client, or send the whole file in one request.",
        ));
    }
    Ok(())
}

/// For the log: whoever knows an upload's URL can write to it.
pub(super) fn abridge(path: &str) -> Option<String> {
    let path = route::normalize(path).ok()?;
    let id = Id::parse(path.strip_prefix(UPLOADS)?.get(..32)?)?;
    Some(format!("{UPLOADS}{}...", id.abridged()))
}

pub(super) async fn serve(exchange: &Exchange<'_>, call: &Call<'_>) -> Result<Outcome, Stop> {
    dispatch(exchange, call).await.map_err(|stop| match stop {
        Stop::Refused(rejection) => {
            let status = call.retried(rejection.status);
            rejection.status(status).into()
        }
        Stop::ClientGone => stop,
    })
}

async fn dispatch(exchange: &Exchange<'_>, call: &Call<'_>) -> Result<Outcome, Stop> {
    if call.method == Method::OPTIONS {
        return describe(exchange).await;
    }
    let upload = call.upload.clone().transpose()?;
    if call.method != Method::GET && exchange.request.headers.get(RESUMABLE) != Some(&VERSION) {
        return Err(Code::VersionNotSupported
            .because("This server speaks Tus-Resumable: 1.0.0.")
            .into());
    }
    let Some((id, record)) = upload else {
        return create::serve(exchange, call).await;
    };
    let max_body = match ask(exchange, &record).await? {
        Answer::Granted(max_body) => max_body,
        Answer::Denied(reply) => return pass_on(exchange, call, *reply).await,
    };
    let uploads = &exchange.gateway.uploads;
    match call.method {
        Method::PATCH => append::serve(exchange, call, id, &record, max_body).await,
        Method::HEAD => {
            admit::keep_place(exchange, id).await?;
            // Held, so that a stalled PATCH ends first and the offset stays true.
            let record = uploads.hold(id, &record).await?.record();
            let mut headers = progress(&record);
            if !record.metadata.is_empty() {
                headers.insert(METADATA, headers::value(&record.metadata));
            }
            exchange
                .respond(StatusCode::OK, headers, Bytes::new())
                .await
        }
        Method::DELETE => {
            let upload = uploads.hold(id, &record).await?;
            upload.remove().await?;
            if upload.record().answer.is_none() {
                exchange.lane.metrics.upload_event(UploadEvent::Terminated);
            }
            exchange
                .respond(StatusCode::NO_CONTENT, HeaderMap::new(), Bytes::new())
                .await
        }
        Method::GET => deliver::repeat_answer(exchange, id, &record).await,
        _ => Err(Code::MethodNotAllowed
            .because(format!("An upload takes {METHODS}."))
            .into()),
    }
}

async fn describe(exchange: &Exchange<'_>) -> Result<Outcome, Stop> {
    let policy = &exchange.lane.route.policy;
    let mut headers = cors::preflight(&exchange.request.headers, METHODS);
    headers.insert("tus-extension", HeaderValue::from_static(EXTENSIONS));
    headers.insert(
        "tus-checksum-algorithm",
        HeaderValue::from_static(append::ALGORITHMS),
    );
    if let Some(size) = policy
        .max_body
        .min(policy.max_file)
        .get()
        .filter(|_| policy.resumable && policy.enforce)
    {
        headers.insert("tus-max-size", size.into());
    }
    exchange
        .respond(StatusCode::NO_CONTENT, headers, Bytes::new())
        .await
}

/// The request as the app should see it: a POST of the whole file, with this client's headers.
fn as_plain_upload(exchange: &Exchange<'_>, record: &Record) -> Result<Request, Rejection> {
    let mut request = exchange.request.clone();
    request.method = Method::POST;
    request.target = record.target.parse().map_err(std::io::Error::other)?;
    request.length = match record.length {
        Some(0) => Length::NoBody,
        Some(length) => Length::Declared(length),
        None => Length::Unknown,
    };
    request.headers.remove(METHOD_OVERRIDE);
    Ok(request)
}

async fn ask<'a>(exchange: &'a Exchange<'a>, record: &Record) -> Result<Answer<'a>, Stop> {
    authorize::ask(exchange, &as_plain_upload(exchange, record)?).await
}

/// Relays a response of the app that leaves the upload as it was.
async fn pass_on(
    exchange: &Exchange<'_>,
    call: &Call<'_>,
    mut reply: Reply<'_>,
) -> Result<Outcome, Stop> {
    let status = call.retried(reply.head.status);
    let mut headers = relay::end_to_end(&reply.head.headers);
    headers.remove(super::download::REDIRECT);
    exchange.stamp(status, &mut headers);
    reply.head = relay::head(status, headers);
    relay::pass_on(exchange, reply, Bytes::new()).await
}

fn progress(record: &Record) -> HeaderMap {
    let (offset, length) = record.progress();
    let mut headers = HeaderMap::from_iter([(OFFSET, offset.into())]);
    match length {
        Some(length) => headers.insert(LENGTH, length.into()),
        None => headers.insert(DEFER_LENGTH, 1.into()),
    };
    let expires = SystemTime::UNIX_EPOCH + Duration::from_secs(record.expires);
    headers.insert(
        "upload-expires",
        headers::value(httpdate::fmt_http_date(expires)),
    );
    headers
}

/// A header that is a count of bytes, if it is there.
fn number(request: &Request, name: HeaderName) -> Result<Option<u64>, Rejection> {
    let mut values = request.headers.get_all(&name).iter();
    let Some(value) = values.next() else {
        return Ok(None);
    };
    let digits = value
        .to_str()
        .ok()
        .filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
    let number = digits
        .and_then(|digits| digits.parse().ok())
        .filter(|_| values.next().is_none());
    let malformed =
        || Code::BadRequest.because(format!("The {name} header must be one whole number."));
    number.map(Some).ok_or_else(malformed)
}
