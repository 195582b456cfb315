//! A signed manifest, and the two requests that can carry it. See `docs/reference/manifest.md`.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use futures::future;
use http::header::{CONNECTION, CONTENT_TYPE, EXPECT};
use http::{HeaderName, HeaderValue, StatusCode};

use crate::base::keys::Keys;
use crate::base::reject::Rejection;
use crate::base::time::unix_time;
use crate::net::message::body::{BoxBody, WholeBody};
use crate::net::message::headers;
use crate::net::message::request::Request;
use crate::net::message::response::ResponseHead;
use crate::store::files::StoredFiles;
use crate::store::manifest::{Manifest, Subject};

const SIGNATURE: HeaderName = HeaderName::from_static("spoolgate-signature");
const REFUSED: HeaderName = HeaderName::from_static("spoolgate-refused");
const OFFER: HeaderName = HeaderName::from_static("spoolgate-offer");
const OFFER_SIGNATURE: HeaderName = HeaderName::from_static("spoolgate-offer-signature");
/// An offer travels in headers. Servers take about 8 KiB in a line, and 64 KiB in all.
const MAX_OFFER: usize = 24 * 1024;
const OFFER_LINE: usize = 4 * 1024;

pub(super) struct Reference {
    json: Bytes,
    signature: HeaderValue,
}

impl Reference {
    pub(super) async fn new(
        request: &Request,
        files: &dyn StoredFiles,
        manifest: &Manifest,
        life: Duration,
        keys: &Keys,
    ) -> Result<Self, Rejection> {
        let locations = (0..manifest.files()).map(|file| files.locate(file));
        let locations = future::try_join_all(locations).await?;
        let as_latin1 =
            |value: &HeaderValue| value.as_bytes().iter().map(|&b| char::from(b)).collect();
        let subject = Subject {
            expires: unix_time(SystemTime::now() + life),
            method: request.method.as_str(),
            target: request.target.as_str(),
            content_type: request.headers.get(CONTENT_TYPE).map(as_latin1),
        };
        let json = manifest.to_json(files.id(), subject, locations);
        let signature = headers::value(keys.sign_manifest(&json));
        Ok(Self { json, signature })
    }

    pub(super) fn fits_an_offer(&self) -> bool {
        self.json.len() <= MAX_OFFER
    }

    /// The endpoint never sees the signature, so it cannot have sent this.
    pub(super) fn is_refused_by(&self, head: &ResponseHead) -> bool {
        head.status == StatusCode::FORBIDDEN && head.headers.get(REFUSED) == Some(&self.signature)
    }

    /// The request with the manifest in place of its body.
    pub(super) fn as_body(&self, request: &Request) -> (Request, BoxBody<'static>) {
        let mut request = request.clone();
        request.headers.insert(SIGNATURE, self.signature.clone());
        request.headers.insert(
            CONTENT_TYPE,
            HeaderValue::from_static(headers::MANIFEST_TYPE),
        );
        (request, WholeBody::boxed(self.json.clone()))
    }

    /// The client's own request with the manifest beside it. This is safe on a connection that
    /// was not probed: an app without the middleware asks for the body, and gets a plain upload.
    pub(super) fn as_offer(&self, request: &Request) -> Request {
        let mut request = request.clone();
        let headers = &mut request.headers;
        headers.insert(EXPECT, HeaderValue::from_static("100-continue"));
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
        headers.insert(OFFER_SIGNATURE, self.signature.clone());
        for line in BASE64_STANDARD
            .encode(&self.json)
            .as_bytes()
            .chunks(OFFER_LINE)
        {
            headers.append(OFFER, headers::value(line));
        }
        request
    }
}

pub(super) fn takes_offer(head: &ResponseHead) -> bool {
    head.headers.contains_key(OFFER)
}
