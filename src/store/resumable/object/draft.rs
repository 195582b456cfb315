//! An upload's bytes while a request adds to them.
//!
//! A store takes a part only at its full size, and a client may stop anywhere. So what is left over
//! at a commit becomes a tail: a small object, which the next request joins to its own bytes.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::future::{BoxFuture, try_join_all};
use futures::stream::FuturesOrdered;
use object_store::PutPayload;

use super::lease::Held;
use super::sha256::Sha256;
use super::state::{Content, Tail, lost_bytes};
use super::sweep::change_object;
use crate::base::blocking::blocking;
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::store::object::Multipart;
use crate::store::object::part_sizes::{MAX_PARTS, too_large};
use crate::store::object::stage::{Memory, Stage, take_front};
use crate::store::quota::Quota;
use crate::store::refusals::unavailable;

/// Parts on their way at once. Chunks are mostly a power of two, so with three the last part of
/// each request would go alone.
const CALLS: usize = 4;
/// With this many, they are joined into one, so that the state stays small.
const MAX_TAILS: usize = 32;
/// No earlier holder knows the second name.
const MAX_NAMES: usize = 2;

/// The bytes are `content.parts`, `running`, `content.tails` and `stage`, in this order.
pub(super) struct Draft {
    held: Arc<Held>,
    part_size: u64,
    content: Content,
    running: FuturesOrdered<BoxFuture<'static, Result<Part, Rejection>>>,
    stage: Stage,
    size: u64,
    /// All up to the end of the last part that the store has taken, if that is not committed yet.
    stored: Option<(Content, u64)>,
}

/// A stored part, with the upload's hash and size at its end.
struct Part {
    name: String,
    rest: Content,
    end: u64,
}

impl Draft {
    /// Begins where the last commit ended.
    pub(super) fn new(held: &Arc<Held>, quota: &Arc<Quota>) -> Self {
        let state = held.state();
        Self {
            held: held.clone(),
            part_size: state.part_size,
            content: state.content,
            running: FuturesOrdered::new(),
            stage: Stage::new(&held.place.bucket, quota),
            size: state.record.offset,
            stored: None,
        }
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    pub(super) fn has_stored(&self) -> bool {
        self.stored.is_some()
    }

    /// What could be committed with no further call, and its size.
    pub(super) fn take_stored(&mut self) -> Option<(Content, u64)> {
        self.stored.take()
    }

    pub(super) async fn append(&mut self, mut data: VecDeque<Bytes>) -> Result<(), Rejection> {
        while !data.is_empty() {
            let fitting = take_front(&mut data, self.part_size.saturating_sub(self.loose()));
            self.size += fitting.iter().map(Bytes::len).sum::<usize>() as u64;
            let hash = hash_on(self.content.sha256.take(), fitting.clone());
            let (written, hash) = tokio::join!(self.stage.append(fitting), hash);
            self.content.sha256 = hash;
            written?;
            if self.loose() >= self.part_size {
                self.send_part().await?;
            }
        }
        Ok(())
    }

    /// Waits for the next part that is on its way. False if there is none. Cancel-safe.
    pub(super) async fn next_part_is_stored(&mut self) -> Result<bool, Rejection> {
        let Some(Part { name, rest, end }) = self.running.next().await.transpose()? else {
            return Ok(false);
        };
        self.content.parts.push(name);
        let parts = self.content.parts.clone();
        self.stored = Some((Content { parts, ..rest }, end));
        Ok(true)
    }

    pub(super) fn is_sending(&self) -> bool {
        !self.running.is_empty()
    }

    /// Puts all of it into the store. If it `is_the_end` of the file, no tail is left.
    pub(super) async fn store(&mut self, is_the_end: bool) -> Result<Content, Rejection> {
        let has_parts = !self.content.parts.is_empty() || self.is_sending();
        if is_the_end && has_parts && self.loose() > 0 {
            self.send_part().await?;
        } else if is_the_end && !has_parts && !self.content.is_whole {
            let (payload, _memory) = self.take_loose(true).await?;
            put_whole(&self.held, payload).await?;
            self.content.is_whole = true;
        } else if self.stage.size() > 0 {
            let joins_tails = self.content.tails.len() >= MAX_TAILS;
            let (payload, _memory) = self.take_loose(joins_tails).await?;
            let (name, size) = (Id::random(), payload.content_length() as u64);
            let (place, tail) = (&self.held.place, Tail { name, size });
            let key = place.tail(&tail);
            place.bucket.put(&key, payload, || true).await?;
            self.content.tails.push(tail);
        }
        while self.next_part_is_stored().await? {}
        self.stored = None;
        Ok(self.content.clone())
    }

    /// Forgets the parts that are on their way, once they have arrived: their numbers are used again.
    pub(super) async fn abandon(&mut self) {
        while self.running.next().await.is_some() {}
    }

    /// The bytes that are in no part yet.
    fn loose(&self) -> u64 {
        self.stage.size() + self.content.tails.iter().map(|tail| tail.size).sum::<u64>()
    }

    /// The stage in memory, and perhaps the tails before it.
    fn take_loose(
        &mut self,
        with_tails: bool,
    ) -> impl Future<Output = Result<(PutPayload, Memory), Rejection>> + use<> {
        let tails = match with_tails {
            true => std::mem::take(&mut self.content.tails),
            false => Vec::new(),
        };
        let (size, place) = (
            tails.iter().map(|it| it.size).sum(),
            self.held.place.clone(),
        );
        let read = async move { try_join_all(tails.iter().map(|it| place.read_tail(it))).await };
        self.stage.take().load(size, read)
    }

    async fn send_part(&mut self) -> Result<(), Rejection> {
        while self.running.len() >= CALLS {
            self.next_part_is_stored().await?;
        }
        let number = self.content.parts.len() + self.running.len();
        if number as u64 >= MAX_PARTS {
            return Err(too_large(self.part_size));
        }
        let (held, end) = (self.held.clone(), self.size);
        let multipart = multipart(&held).await?;
        let load = self.take_loose(true);
        let rest = Content {
            sha256: self.content.sha256.clone(),
            ..Content::default()
        };
        let send = async move {
            let (payload, _memory) = load.await?;
            held.confirm().await?;
            let (is_wanted, is_safe) = (|| !held.has_ended(), || held.is_safe());
            let name = multipart.send(number, payload, is_wanted, is_safe).await?;
            Ok(Part { name, rest, end })
        };
        let sending = self.held.place.bucket.spawn(send);
        self.running.push_back(Box::pin(sending));
        Ok(())
    }
}

/// Off the async threads, which a batch would hold up.
async fn hash_on(hash: Option<Sha256>, data: Vec<Bytes>) -> Option<Sha256> {
    let mut hash = hash?;
    let update = move || {
        data.iter().for_each(|bytes| hash.update(bytes));
        hash
    };
    Some(blocking(update).await)
}

/// Begun with the first part, and noted in the state for the requests that follow.
async fn multipart(held: &Arc<Held>) -> Result<Multipart, Rejection> {
    let bucket = &held.place.bucket;
    if held.view(|state| state.multipart.is_none()) {
        held.confirm().await?;
        let key = held.view(|state| state.key(bucket));
        let id = Multipart::begin(bucket, key, || true).await?.id;
        held.update(|state| state.multipart = Some(id)).await?;
    }
    let multipart = held.view(|state| state.multipart(bucket));
    multipart.ok_or_else(lost_bytes)
}

/// Never replaces an object, so that an earlier holder's late call cannot swap a file that has been
/// judged. If that call came first, the file gets another name.
async fn put_whole(held: &Arc<Held>, payload: PutPayload) -> Result<(), Rejection> {
    let bucket = &held.place.bucket;
    for _ in 0..MAX_NAMES {
        held.confirm().await?;
        let key = held.view(|state| state.key(bucket));
        if bucket.put_new(&key, payload.clone()).await? {
            return Ok(());
        }
        change_object(held, |_| {}).await?;
    }
    Err(unavailable("the store does not take a new object"))
}
