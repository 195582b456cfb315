//! The end of a request that has brought bytes: the file for `deliver`, and then the response.

use std::sync::Arc;

use http::header::{ACCEPT_ENCODING, CONTENT_TYPE};
use http::{HeaderName, StatusCode};

use super::check::UploadCheck;
use super::protocol::{as_plain_upload, created, progress};
use super::{TusRequest, answer};
use crate::base::id::Id;
use crate::base::reject::{Code, Stop};
use crate::config::Limit;
use crate::deliver::Received;
use crate::net::message::headers;
use crate::net::message::request::Request;
use crate::net::message::response::Response;
use crate::net::upstream::answer::Answer;
use crate::store::resumable::Upload;
use crate::store::resumable::record::Record;
use crate::telemetry::metrics::UploadEvent;

const UPLOAD_ID: HeaderName = HeaderName::from_static("spoolgate-upload-id");

/// An upload that is to be joined with others, as it was last seen.
pub(super) type Piece = (Id, Record);

/// How the bytes came.
pub(super) enum Way {
    Created,
    Appended,
    Joined {
        pieces: Vec<Piece>,
        /// No piece names the file until it has this size.
        named_at: u64,
    },
}

/// An upload in the hands of the request that has brought its latest bytes.
pub(crate) struct Arrival<'a> {
    tus: TusRequest<'a>,
    way: Way,
    upload: Arc<dyn Upload>,
    max_body: Limit,
    /// The check that has seen this request's bytes, if it had any.
    check: Option<UploadCheck<'a>>,
}

impl<'a> Arrival<'a> {
    pub(super) fn new(
        tus: TusRequest<'a>,
        way: Way,
        upload: Box<dyn Upload>,
        max_body: Limit,
        check: Option<UploadCheck<'a>>,
    ) -> Self {
        let upload = upload.into();
        Self {
            tus,
            way,
            upload,
            max_body,
            check,
        }
    }

    pub(super) async fn unless_failed(self, stored: Result<(), Stop>) -> Result<Self, Stop> {
        match stored {
            Ok(()) => Ok(self),
            Err(stop) => Err(self.fail(stop).await),
        }
    }

    /// What the endpoint is to get, if the file is whole and the app has not answered yet.
    pub(crate) async fn finished(&mut self) -> Result<Option<(Request, Received<'a>)>, Stop> {
        let record = self.upload.record();
        if !record.awaits_delivery() {
            return Ok(None);
        }
        let mut check = match self.check.take() {
            Some(check) => check,
            None => UploadCheck::new(self.tus, &record, self.max_body)?,
        };
        let findings = check.finish(&*self.upload).await?;
        let manifest = check.form.to_manifest(record.offset, findings)?;
        let mut request = as_plain_upload(self.tus.request, &record)?;
        let names = request.headers.keys().filter(|it| is_about_the_patch(it));
        for name in names.cloned().collect::<Vec<_>>() {
            request.headers.remove(name);
        }
        // The answer may be fetched by another client.
        request.headers.remove(ACCEPT_ENCODING);
        let content_type = headers::value(check.form.content_type());
        request.headers.insert(CONTENT_TYPE, content_type);
        let id = headers::value(self.upload.id().as_str());
        request.headers.insert(UPLOAD_ID, id);
        let file = Received::Resumed(self.upload.clone(), Box::new(manifest));
        Ok(Some((request, file)))
    }

    /// `delivered` is what came of [`Self::finished`], and then of `deliver`.
    pub(crate) async fn conclude(
        self,
        delivered: Result<Option<Answer<'a>>, Stop>,
    ) -> Result<Response<'a>, Stop> {
        let (tus, id) = (self.tus, self.upload.id());
        let is_new = matches!(self.way, Way::Created);
        // With the URL and an offset one byte short, the client of a creation goes on to try again.
        let will_retry = is_new && self.upload.record().length != Some(0);
        match self.record(delivered).await {
            Ok(None) => {}
            Ok(Some(deferral)) if will_retry => deferral.discard().await,
            Err(Stop::Refused(failure)) if will_retry && failure.status.is_server_error() => {
                tus.report.refused(failure);
            }
            Ok(Some(deferral)) => {
                if is_new {
                    self.discard().await;
                }
                drop(self);
                return answer::pass_on(tus, deferral);
            }
            Err(stop) => return Err(self.fail(stop).await),
        }
        let (record, is_patch) = (self.upload.record(), matches!(self.way, Way::Appended));
        drop(self);
        if record.answer.is_some() && !record.is_accepted() {
            answer::repeat(tus, id, &record).await
        } else if is_patch {
            Ok(Response::empty(StatusCode::NO_CONTENT, progress(&record)))
        } else {
            Ok(created(tus.request, id, &record))
        }
    }

    /// Keeps a final answer, and gives back one that says "not now".
    async fn record(
        &self,
        delivered: Result<Option<Answer<'a>>, Stop>,
    ) -> Result<Option<Answer<'a>>, Stop> {
        let deferred = match delivered {
            Ok(None) => return Ok(None),
            Ok(Some(answer)) => match answer.head.status.as_u16() {
                // It may lead to a login page as well as to a result, so the bytes stay, and no
                // client should try again by itself.
                300..=399 => {
                    let detail = format!(
                        "The endpoint answered {}, and a resumable upload needs a 2xx.",
                        answer.head.status
                    );
                    Err(Code::EndpointRedirected.because(detail).into())
                }
                // These are about the moment or the credentials, and not about the file.
                401 | 403 | 408 | 423 | 429 | 500.. => Ok(Some(answer)),
                _ => {
                    return answer::keep(self.tus, &*self.upload, answer)
                        .await
                        .map(|()| None);
                }
            },
            Err(stop) if self.is_hopeless(&stop) => return Err(stop),
            Err(stop) => Err(stop),
        };
        self.tus.report.metrics.upload_event(UploadEvent::Deferred);
        deferred
    }

    /// Removes the upload if no later request could save it, or find it.
    async fn fail(self, stop: Stop) -> Stop {
        let is_hopeless = self.is_hopeless(&stop);
        let is_unknown = match self.way {
            Way::Created => true,
            Way::Appended => false,
            Way::Joined { named_at, .. } => self.upload.record().offset < named_at,
        };
        if is_hopeless || is_unknown {
            self.discard().await;
        }
        if let (Way::Joined { pieces, .. }, true) = (&self.way, is_hopeless) {
            for (id, record) in pieces {
                if let Ok(piece) = self.tus.uploads.hold(*id, record).await {
                    let _ = piece.remove().await;
                }
            }
        }
        stop
    }

    /// Whether the route has refused the upload for what it is.
    fn is_hopeless(&self, stop: &Stop) -> bool {
        let Stop::Refused(rejection) = stop else {
            return false;
        };
        match rejection.code {
            // A lower limit from `authorize` may rise again.
            Code::BodyTooLarge => rejection.limit == self.tus.policy.max_body.get(),
            Code::MalwareFound | Code::FileNotScanned => true,
            Code::ImageTooLarge | Code::ImageUnreadable => true,
            code => matches!(code, Code::FileTooLarge | Code::TypeNotAllowed),
        }
    }

    /// What cannot be removed now still expires.
    async fn discard(&self) {
        let _ = self.upload.remove().await;
        self.tus.report.metrics.upload_event(UploadEvent::Refused);
    }
}

fn is_about_the_patch(name: &HeaderName) -> bool {
    let name = name.as_str();
    ["tus-", "upload-", "content-", "if-"]
        .iter()
        .any(|start| name.starts_with(start))
}
