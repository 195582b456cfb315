//! PATCH: adds bytes to an upload.

use std::pin::pin;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, SHA512};

use super::TusRequest;
use super::check::UploadCheck;
use super::conclude::{Arrival, Way};
use super::protocol::{ALGORITHMS, LENGTH, OFFSET, number};
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::Limit;
use crate::inspect::decode::content_coding;
use crate::inspect::digest::Expected;
use crate::intake::plain::paced::PacedBody;
use crate::net::message::body::{Body, BoxBody};
use crate::net::message::request::Request;
use crate::store::manifest::Write;
use crate::store::queue;
use crate::store::resumable::record::Record;
use crate::store::resumable::{Upload, taken_over};

const MEDIA_TYPE: &str = "application/offset+octet-stream";
const CHECKSUM_MISMATCH: u16 = 460;

/// What a request's head says about the bytes in its body.
pub(super) struct Patch {
    offset: u64,
    /// Of the whole upload.
    length: Option<u64>,
    digest: Option<Expected>,
}

pub(super) async fn receive<'a>(
    tus: TusRequest<'a>,
    id: Id,
    seen: &Record,
    max_body: Limit,
    body: BoxBody<'a>,
) -> Result<Arrival<'a>, Stop> {
    if seen.is_joined() {
        let detail = "This upload was joined from pieces, and takes no bytes of its own.";
        return Err(Code::BadRequest
            .because(detail)
            .status(StatusCode::FORBIDDEN)
            .into());
    }
    let offset = number(tus.request, OFFSET)?;
    let offset =
        offset.ok_or_else(|| Code::BadRequest.because("A PATCH needs an Upload-Offset header."))?;
    let declared = number(tus.request, LENGTH)?;
    let mut patch = Patch::read(tus, offset, declared)?;

    // This comes before the slot, which this client's own stalled request may have.
    let upload = tus.uploads.hold(id, seen).await?;
    let slot = tus
        .slots
        .take_for_patch(id, tus.request, tus.policy, tus.report)
        .await?;
    let body = PacedBody::new(body, tus.policy, slot, tus.report);
    let record = upload.record();
    patch.length = record.length.or(declared);
    if declared.is_some_and(|length| patch.length != Some(length) || length < record.offset) {
        return Err(Code::BadRequest
            .because("Upload-Length does not fit what the upload has already.")
            .into());
    }

    // A client that starts over must not believe that its bytes have replaced the file. The last
    // byte is another matter, since a HEAD may just have asked for it.
    let starts_over = seen.is_finished() && offset == 0 && record.offset > 1;
    let mut check = None;
    let stored = if record.has_all_bytes() && !starts_over {
        tokio::select! {
            biased;
            skipped = skip_repeat(&record, &patch, body) => skipped,
            () = upload.wanted() => Err(taken_over().into()),
        }
    } else if offset != record.offset {
        Err(mismatch(&record).into())
    } else {
        match UploadCheck::new(tus, &record, max_body) {
            Ok(new) => store(tus, &*upload, patch, body, check.insert(new)).await,
            Err(rejection) => Err(rejection.into()),
        }
    };
    let arrival = Arrival::new(tus, Way::Appended, upload, max_body, check);
    arrival.unless_failed(stored).await
}

/// Stores the request's body. What came before a break is kept, unless it had to be verified.
pub(super) async fn store(
    tus: TusRequest<'_>,
    upload: &dyn Upload,
    patch: Patch,
    body: PacedBody<'_>,
    check: &mut UploadCheck<'_>,
) -> Result<(), Stop> {
    let end = patch
        .offset
        .saturating_add(tus.request.length.declared().unwrap_or(0));
    patch.check_end(end)?;
    let expected_size = patch.length.unwrap_or(end);
    check.check_size(expected_size)?;
    check.resume(upload, patch.offset).await?;
    upload.reserve(expected_size - patch.offset).await?;

    let _span = tus.report.trace.stage("store");
    let keep_for = tus.policy.resume_for;
    let (length, keeps_pieces) = (patch.length, patch.digest.is_none());
    let (writes, batches) = queue::new();
    let (stored, read) = tokio::join!(
        upload.fill(batches, keeps_pieces.then_some(keep_for)),
        read_body(upload, patch, body, check, writes),
    );
    let is_sound = match &read {
        Ok(()) => stored.is_ok() || keeps_pieces,
        Err(Stop::ClientGone) => keeps_pieces,
        Err(Stop::Refused(why)) => {
            keeps_pieces && matches!(why.code, Code::BodyTimeout | Code::UploadLocked)
        }
    };
    let committed = match is_sound {
        true => upload.commit(length, keep_for).await,
        false => Ok(()),
    };
    upload.roll_back().await?;
    stored?;
    read?;
    Ok(committed?)
}

async fn read_body(
    upload: &dyn Upload,
    mut patch: Patch,
    mut body: PacedBody<'_>,
    check: &mut UploadCheck<'_>,
    writes: queue::Sender,
) -> Result<(), Stop> {
    let mut wanted = pin!(upload.wanted());
    while !body.has_ended() {
        let chunk = tokio::select! {
            biased;
            () = &mut wanted => return Err(taken_over().into()),
            // The store has failed, and its error ends the request.
            () = writes.closed() => return Ok(()),
            chunk = body.next() => chunk?,
        };
        patch.check_end(patch.offset + chunk.len() as u64)?;
        check.check_bytes(patch.offset, &chunk)?;
        patch.offset += chunk.len() as u64;
        if let Some(digest) = &mut patch.digest {
            digest.update(&chunk);
        }
        if !chunk.is_empty() {
            writes.send(Write::Data(chunk)).await;
        }
    }
    let verified = patch.digest.map_or(Ok(()), Expected::verify);
    let status = StatusCode::from_u16(CHECKSUM_MISMATCH).unwrap_or_default();
    Ok(verified.map_err(|rejection| rejection.status(status))?)
}

/// Takes a PATCH that ends where the upload does, and stores none of it.
async fn skip_repeat(record: &Record, patch: &Patch, mut body: PacedBody<'_>) -> Result<(), Stop> {
    let missing = record.offset.checked_sub(patch.offset);
    let mut missing = missing.ok_or_else(|| mismatch(record))?;
    if body.length().declared().is_some_and(|size| size != missing) {
        return Err(mismatch(record).into());
    }
    while !body.has_ended() {
        let chunk = body.next().await?;
        missing = missing
            .checked_sub(chunk.len() as u64)
            .ok_or_else(|| mismatch(record))?;
    }
    match missing {
        0 => Ok(()),
        _ => Err(mismatch(record).into()),
    }
}

pub(super) fn has_media_type(request: &Request) -> bool {
    let media_type = request
        .header(CONTENT_TYPE)
        .and_then(|text| text.split(';').next());
    media_type.is_some_and(|text| text.trim().eq_ignore_ascii_case(MEDIA_TYPE))
}

pub(super) fn wrong_media_type() -> Rejection {
    Code::TypeNotAllowed.because(format!("The bytes of an upload are sent as {MEDIA_TYPE}."))
}

fn mismatch(record: &Record) -> Rejection {
    let (offset, _) = record.progress();
    Code::OffsetMismatch.because(format!("The upload goes on from offset {offset}."))
}

impl Patch {
    pub(super) fn read(
        tus: TusRequest<'_>,
        offset: u64,
        length: Option<u64>,
    ) -> Result<Self, Rejection> {
        let request = tus.request;
        if !has_media_type(request) {
            return Err(wrong_media_type());
        }
        if content_coding(&request.headers).is_some() {
            return Err(Code::EncodingNotSupported
                .because("The bytes of an upload are sent without a Content-Encoding."));
        }
        let digest = match request.headers.get("upload-checksum") {
            Some(value) => Some(parse_checksum(value.to_str().unwrap_or_default())?),
            None if tus.policy.checksum => Expected::from_content_digest(&request.headers)?,
            None => None,
        };
        Ok(Self {
            offset,
            length,
            digest,
        })
    }

    fn check_end(&self, end: u64) -> Result<(), Rejection> {
        match self.length {
            Some(length) if end > length => {
                let detail = format!("The request goes past the Upload-Length of {length} bytes.");
                Err(Code::UploadLengthExceeded.because(detail).limit(length))
            }
            _ => Ok(()),
        }
    }
}

fn parse_checksum(text: &str) -> Result<Expected, Rejection> {
    let malformed = || {
        Code::BadRequest.because(format!(
            "Upload-Checksum must be one of {ALGORITHMS}, a space and Base64."
        ))
    };
    let (algorithm, digest) = match text.split_once(' ') {
        Some(("sha1", digest)) => (&SHA1_FOR_LEGACY_USE_ONLY, digest),
        Some(("sha256", digest)) => (&SHA256, digest),
        Some(("sha512", digest)) => (&SHA512, digest),
        _ => return Err(malformed()),
    };
    Ok(Expected::new(
        algorithm,
        BASE64_STANDARD.decode(digest).map_err(|_| malformed())?,
    ))
}
