//! `buffer` and `spool` modes: takes in a whole body, in memory while it is small and then in a store.

use bytes::Bytes;
use tokio::sync::mpsc;

use super::blocks;
use super::exchange::{Exchange, Stop};
use super::intake::Intake;
use crate::config::{Handoff, Mode, Policy};
use crate::manifest::{Manifest, Write};
use crate::spool::{StoredFiles, writer};

/// A body that comes in more chunks than this goes to the store however small it is, since each
/// chunk costs memory of its own.
const MAX_HELD_CHUNKS: usize = 1024;

/// A body, ready to be handed to the app.
pub(super) enum Received<'a> {
    /// Not read yet: it is passed on as it comes.
    Arriving(Box<Intake<'a>>),
    InMemory(Bytes),
    /// As one file of this size, for the app to get as a plain body.
    Buffered(Box<dyn StoredFiles>, u64),
    Spooled(Box<dyn StoredFiles>, Box<Manifest>),
}

pub(super) async fn receive<'a>(
    exchange: &Exchange<'_>,
    mut intake: Box<Intake<'a>>,
) -> Result<Received<'a>, Stop> {
    let policy = &exchange.lane.route.policy;
    let declared = exchange.request.length.declared();
    let threshold = threshold(policy);

    let (mut held, mut size) = (Vec::<Bytes>::new(), 0);
    while declared.unwrap_or(size) < threshold && held.len() < MAX_HELD_CHUNKS {
        let Some(chunk) = intake.next().await? else {
            return Ok(Received::InMemory(held.concat().into()));
        };
        size += chunk.len() as u64;
        held.push(chunk);
    }

    let file_mode = exchange.site.config.spool.file_mode;
    let deposit = exchange
        .gateway
        .spool
        .deposit(policy, file_mode, declared)
        .await?;
    let (writes, queue) = writer::channel(blocks::queue_depth(exchange));
    let fill = async { Ok(deposit.fill(queue).await?) };
    if policy.mode == Mode::Spool {
        drop(held);
        let ((), manifest) = tokio::try_join!(biased; fill, take_apart(intake, writes))?;
        Ok(Received::Spooled(deposit, Box::new(manifest)))
    } else {
        let ((), size) = tokio::try_join!(biased; fill, keep_whole(held, intake, writes))?;
        Ok(Received::Buffered(deposit, size))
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

async fn take_apart(
    mut intake: Box<Intake<'_>>,
    writes: mpsc::Sender<Write>,
) -> Result<Manifest, Stop> {
    let mut manifest = Manifest::new(intake.inspector.is_multipart());
    loop {
        for piece in intake.inspector.pieces() {
            if let Some(write) = manifest.add(piece)? {
                queue(&writes, write).await;
            }
        }
        if intake.reader.has_ended() {
            return Ok(manifest);
        }
        intake.next().await?;
    }
}

async fn keep_whole(
    held: Vec<Bytes>,
    mut intake: Box<Intake<'_>>,
    writes: mpsc::Sender<Write>,
) -> Result<u64, Stop> {
    queue(&writes, Write::NextFile).await;
    let (mut held, mut size) = (held.into_iter(), 0);
    while let Some(chunk) = match held.next() {
        Some(chunk) => Some(chunk),
        None => intake.next().await?,
    } {
        size += chunk.len() as u64;
        queue(&writes, Write::Data(chunk)).await;
    }
    Ok(size)
}

/// Fails only if the store has, and then the store's error ends the request.
async fn queue(writes: &mpsc::Sender<Write>, write: Write) {
    let _ = writes.send(write).await;
}
