//! `buffer` and `spool` modes: takes in a whole body, in memory while it is small and then in a store.

use bytes::Bytes;

use super::inspected::InspectedBody;
use crate::base::reject::Stop;
use crate::config::{Handoff, Mode, Policy};
use crate::deliver::Received;
use crate::net::message::body::Body;
use crate::store::manifest::{Manifest, Write};
use crate::store::{Spool, queue};
use crate::telemetry::trace::Trace;

/// A body of unknown length that comes in more chunks than this goes to the store however small it
/// is, since each chunk costs memory of its own.
const MAX_HELD_CHUNKS: usize = 1024;

pub(crate) async fn receive<'a>(
    body: Box<InspectedBody<'a>>,
    policy: &Policy,
    spool: &Spool,
    trace: &Trace,
) -> Result<Received<'a>, Stop> {
    match policy.mode {
        Mode::Stream => Ok(Received::Arriving(body)),
        Mode::Buffer | Mode::Spool => Box::pin(receive_whole(body, policy, spool, trace)).await,
    }
}

async fn receive_whole(
    mut body: Box<InspectedBody<'_>>,
    policy: &Policy,
    spool: &Spool,
    trace: &Trace,
) -> Result<Received<'static>, Stop> {
    let declared = body.length().declared();
    let threshold = threshold(policy);

    if declared.is_some_and(|length| length < threshold) {
        return Ok(Received::InMemory(gather(body).await?));
    }

    // A body of unknown length may yet turn out to be small.
    body.copies_chunks = true;
    let (mut held, mut size) = (Vec::<Bytes>::new(), 0);
    while declared.is_none() && size < threshold && held.len() < MAX_HELD_CHUNKS {
        if body.has_ended() {
            return Ok(Received::InMemory(held.concat().into()));
        }
        let chunk = body.next().await?;
        size += chunk.len() as u64;
        held.push(chunk);
    }
    body.copies_chunks = false;

    let _span = trace.stage("store");
    let files = spool.open(policy, declared).await?;
    let (writes, batches) = queue::new();
    let fill = async { Ok(files.fill(batches).await?) };
    if policy.mode == Mode::Spool {
        let ((), manifest) = tokio::try_join!(biased; fill, take_apart(held, body, writes))?;
        Ok(Received::Spooled(files, Box::new(manifest)))
    } else {
        let ((), size) = tokio::try_join!(biased; fill, keep_whole(held, body, writes))?;
        Ok(Received::Buffered(files, size))
    }
}

/// Bodies below this size stay in memory.
fn threshold(policy: &Policy) -> u64 {
    // Only a manifest can carry a checksum.
    let always_manifest = policy.handoff == Handoff::Manifest || policy.checksum;
    match policy.mode {
        Mode::Spool if always_manifest => 0,
        _ => policy.spool_threshold.0,
    }
}

async fn gather(mut body: Box<InspectedBody<'_>>) -> Result<Bytes, Stop> {
    body.inspector.only_judge();
    let mut whole = Vec::new();
    while !body.has_ended() {
        whole.extend_from_slice(&body.next().await?);
    }
    Ok(whole.into())
}

/// A file waits for its first bytes, so that both take the same hop to a disk thread.
async fn first_chunks(held: Vec<Bytes>, body: &mut InspectedBody<'_>) -> Result<Vec<Bytes>, Stop> {
    match held.is_empty() && !body.has_ended() {
        true => Ok(vec![body.next().await?]),
        false => Ok(held),
    }
}

async fn take_apart(
    held: Vec<Bytes>,
    mut body: Box<InspectedBody<'_>>,
    writes: queue::Sender,
) -> Result<Manifest, Stop> {
    // The chunks are not needed: the inspector has kept their pieces.
    drop(first_chunks(held, &mut body).await?);
    let mut manifest = Manifest::new(body.inspector.is_multipart());
    loop {
        for piece in body.inspector.pieces() {
            if let Some(write) = manifest.add(piece)? {
                writes.send(write).await;
            }
        }
        if body.has_ended() {
            return Ok(manifest);
        }
        body.next().await?;
    }
}

async fn keep_whole(
    held: Vec<Bytes>,
    mut body: Box<InspectedBody<'_>>,
    writes: queue::Sender,
) -> Result<u64, Stop> {
    let held = first_chunks(held, &mut body).await?;
    writes.send(Write::NextFile).await;
    let (mut held, mut size) = (held.into_iter(), 0);
    loop {
        let chunk = match held.next() {
            Some(chunk) => chunk,
            None if body.has_ended() => return Ok(size),
            None => body.next().await?,
        };
        size += chunk.len() as u64;
        if !chunk.is_empty() {
            writes.send(Write::Data(chunk)).await;
        }
    }
}
