//! A POST that joins pieces, which a client has sent side by side, into one file.
//!
//! A piece is copied and then gives up its bytes for the id of the file. So a join needs little more
//! room than the file, and a repeat of the POST finds the file and goes on where the last one ended.

use bytes::Bytes;
use futures::TryStreamExt;
use futures::future::try_join_all;
use http::StatusCode;

use super::check::UploadCheck;
use super::conclude::{Arrival, Piece, Way};
use super::create::{new_record, read_empty_body};
use super::{TusRequest, protocol};
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection, Stop};
use crate::config::Limit;
use crate::net::message::body::BoxBody;
use crate::store::manifest::Write;
use crate::store::queue;
use crate::store::resumable::record::{Answer, Record};
use crate::store::resumable::{Upload, not_found};
use crate::telemetry::metrics::UploadEvent;

/// In the kept answer of a piece. With no body, that answer is never shown.
const JOINED_INTO: &str = "joined-into";

/// The file that the request asks for, and its pieces.
pub(super) async fn read(
    tus: TusRequest<'_>,
    ids: &[Id],
    body: &mut BoxBody<'_>,
) -> Result<(Record, Vec<Piece>), Stop> {
    read_empty_body(body, tus.policy).await?;
    let pieces = try_join_all(ids.iter().map(|id| find(tus, *id))).await?;
    let sizes = pieces.iter().map(|(_, record)| record.offset);
    let length = sizes.fold(0, u64::saturating_add);
    Ok((new_record(tus, Some(length)), pieces))
}

pub(super) async fn receive<'a>(
    tus: TusRequest<'a>,
    record: &Record,
    pieces: Vec<Piece>,
    max_body: Limit,
) -> Result<Arrival<'a>, Stop> {
    // The pieces stay: with other metadata, or another limit, they may still make a file.
    let mut check = UploadCheck::for_new(tus, record, max_body)?;
    let (file, first) = open_file(tus, &pieces, record).await?;
    let named_at = first.as_ref().map_or(0, |first| first.record().offset);
    let stored = take_pieces(tus, &*file, &pieces, first, &mut check).await;
    let way = Way::Joined { pieces, named_at };
    let arrival = Arrival::new(tus, way, file, max_body, Some(check));
    arrival.unless_failed(stored).await
}

async fn find(tus: TusRequest<'_>, id: Id) -> Result<Piece, Rejection> {
    let record = tus.uploads.peek(id).await?;
    // Otherwise bytes could come in under a lax route, and reach the endpoint of a strict one.
    if (record.host.as_ref()).is_some_and(|own| *own != tus.request.host_name()) {
        return Err(not_found());
    }
    if record.target.split('?').next() != Some(tus.request.target.path()) {
        return Err(unfit("was made at another path"));
    }
    if !record.is_piece() {
        return Err(unfit("was not made with Upload-Concat: partial"));
    }
    if !record.has_all_bytes() {
        return Err(unfit("is unfinished"));
    }
    Ok((id, record))
}

/// The file that an earlier try has begun, or a new one. The first piece decides, so it comes along
/// still held if it does not name the file yet.
async fn open_file(
    tus: TusRequest<'_>,
    pieces: &[Piece],
    wanted: &Record,
) -> Result<(Box<dyn Upload>, Option<Box<dyn Upload>>), Rejection> {
    let ((first, seen), others) = pieces.split_first().ok_or_else(not_found)?;
    let first = tus.uploads.hold(*first, seen).await?;
    let Some(id) = joined_into(&first.record()) else {
        if others.iter().any(|(_, piece)| piece.answer.is_some()) {
            return Err(used());
        }
        // With no length yet, the file takes up room only as the pieces give theirs back.
        let file = tus
            .uploads
            .create(new_record(tus, None), tus.policy)
            .await?;
        tus.report.metrics.upload_event(UploadEvent::Created);
        return Ok((file, Some(first)));
    };
    drop(first);
    let begun = tus.uploads.peek(id).await?;
    let ids = |record: &Record| protocol::pieces(record.concat.as_deref());
    let form = |record: &Record| (record.target.clone(), record.metadata.clone());
    if ids(&begun)? != ids(wanted)? || form(&begun) != form(wanted) {
        return Err(used());
    }
    Ok((tus.uploads.hold(id, &begun).await?, None))
}

async fn take_pieces(
    tus: TusRequest<'_>,
    file: &dyn Upload,
    pieces: &[Piece],
    mut first: Option<Box<dyn Upload>>,
    check: &mut UploadCheck<'_>,
) -> Result<(), Stop> {
    let _span = tus.report.trace.stage("store");
    let (keep_for, mut end) = (tus.policy.resume_for, 0);
    for (index, (id, record)) in pieces.iter().enumerate() {
        let start = end;
        end += record.offset;
        let length = (index + 1 == pieces.len()).then_some(end);
        let is_copied = file.record().offset >= end;
        if is_copied && joined_into(record) == Some(file.id()) {
            continue;
        }
        let piece = match first.take() {
            Some(first) => first,
            None => tus.uploads.hold(*id, record).await?,
        };
        if !is_copied {
            if piece.record().answer.is_some() || file.record().offset != start {
                return Err(used().into());
            }
            copy(&*piece, file, check).await?;
        }
        if !is_copied || file.record().length.is_none() && length.is_some() {
            file.commit(length, keep_for).await?;
        }
        if piece.record().answer.is_none() {
            let answer = Answer {
                status: StatusCode::NO_CONTENT.as_u16(),
                headers: vec![(JOINED_INTO.to_owned(), file.id().to_string())],
                has_body: false,
            };
            piece.settle(answer, Bytes::new(), keep_for).await?;
        }
    }
    Ok(())
}

async fn copy(
    piece: &dyn Upload,
    file: &dyn Upload,
    check: &mut UploadCheck<'_>,
) -> Result<(), Rejection> {
    let (mut offset, size) = (file.record().offset, piece.record().offset);
    let end = offset + size;
    file.reserve(size).await?;
    let (mut chunks, (writes, batches)) = (piece.read(0).await?, queue::new());
    let read = async move {
        while let Some(chunk) = chunks.try_next().await? {
            check.check_bytes(offset, &chunk)?;
            offset += chunk.len() as u64;
            writes.send(Write::Data(chunk)).await;
        }
        (offset == end)
            .then_some(())
            .ok_or_else(|| unfit("has lost bytes"))
    };
    let copied = tokio::try_join!(file.fill(batches, None), read);
    if copied.is_err() {
        file.roll_back().await?;
    }
    copied.map(drop)
}

fn joined_into(piece: &Record) -> Option<Id> {
    let headers = &piece.answer.as_ref()?.headers;
    Id::parse(&headers.iter().find(|(name, _)| name == JOINED_INTO)?.1)
}

fn used() -> Rejection {
    unfit("has been joined into another file")
}

fn unfit(reason: &str) -> Rejection {
    Code::BadRequest.because(format!("An upload in Upload-Concat {reason}."))
}
