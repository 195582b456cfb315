//! One upload in the bucket, in the hands of one request.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::{Buf, Bytes};
use futures::future::try_join_all;
use futures::{StreamExt, stream};
use tokio::sync::{Mutex, OnceCell};
use tokio::time::Instant;

use super::draft::Draft;
use super::lease::{Held, Lease, now};
use super::state::{Content, State, lost_bytes};
use super::sweep::{change_object, tidy};
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::config::Policy;
use crate::store::files::{Chunks, StoredFiles};
use crate::store::object::LentObject;
use crate::store::quota::Quota;
use crate::store::refusals::unavailable;
use crate::store::resumable::record::{Answer, Record};
use crate::store::resumable::{CHECKPOINT, Upload};
use crate::store::{Spool, queue, writer};

pub(super) struct ObjectUpload {
    held: Arc<Held>,
    quota: Arc<Quota>,
    draft: Mutex<Draft>,
    is_joined: OnceCell<()>,
    _lease: Lease,
}

impl ObjectUpload {
    pub(super) fn boxed(lease: Lease, quota: &Arc<Quota>) -> Box<dyn Upload> {
        Box::new(Self {
            held: lease.0.clone(),
            quota: quota.clone(),
            draft: Mutex::new(Draft::new(&lease.0, quota)),
            is_joined: OnceCell::new(),
            _lease: lease,
        })
    }

    async fn fill_draft(
        &self,
        draft: &mut Draft,
        mut writes: queue::Receiver,
        keep_for: Option<Duration>,
    ) -> Result<(), Rejection> {
        let mut checkpoint = Instant::now() + CHECKPOINT;
        loop {
            let (is_sending, has_news) = (draft.is_sending(), draft.has_stored());
            tokio::select! {
                biased;
                () = tokio::time::sleep_until(checkpoint), if has_news && keep_for.is_some() => {
                    if let (Some((content, size)), Some(keep_for)) = (draft.take_stored(), keep_for) {
                        self.save(content, size, None, keep_for).await?;
                    }
                    checkpoint = Instant::now() + CHECKPOINT;
                }
                stored = draft.next_part_is_stored(), if is_sending => drop(stored?),
                batch = writes.next() => match batch {
                    Some(batch) => draft.append(writer::data(&batch).cloned().collect()).await?,
                    None => return Ok(()),
                },
            }
        }
    }

    async fn save(
        &self,
        content: Content,
        size: u64,
        length: Option<u64>,
        keep_for: Duration,
    ) -> Result<(), Rejection> {
        let mut used = self.held.view(|state| state.content.tails.clone());
        used.retain(|tail| !content.tails.contains(tail));
        let change = move |state: &mut State| {
            state.content = content;
            state.record.advance(size, length);
            state.record.keep_for(keep_for);
        };
        self.held.update(change).await?;
        // In the background, since whatever stays goes with the upload.
        let place = self.held.place.clone();
        let keys = used.iter().map(|it| place.tail(it)).collect();
        let remove = async move { place.bucket.remove(keys).await };
        drop(self.held.place.bucket.spawn(remove));
        Ok(())
    }

    /// For an upload that has all its bytes: makes them one object, which alone can be read.
    async fn make_whole(&self) -> Result<(), Rejection> {
        let joined = self.is_joined.get_or_try_init(|| self.join_parts()).await;
        self.start_over_if_lost(joined.copied()).await
    }

    async fn join_parts(&self) -> Result<(), Rejection> {
        let mut draft = self.draft.lock().await;
        let mut whole = draft.store(true).await?;
        let (state, bucket) = (self.held.state(), &self.held.place.bucket);
        let size = state.record.offset;
        // A gateway may also have died between joining the parts and saying so.
        if !bucket.has(&state.key(bucket), size).await? {
            let multipart = state.multipart(bucket).ok_or_else(lost_bytes)?;
            multipart.complete(&whole.parts, size, || true).await?;
        }
        if !state.content.is_whole {
            (whole.is_whole, whole.parts) = (true, Vec::new());
            self.held
                .update(|state| (state.content, state.multipart) = (whole, None))
                .await?;
            *draft = Draft::new(&self.held, &self.quota);
        }
        Ok(())
    }

    /// Otherwise the upload could neither go on nor end.
    async fn start_over_if_lost<T>(&self, outcome: Result<T, Rejection>) -> Result<T, Rejection> {
        if matches!(&outcome, Err(why) if why.code == Code::OffsetMismatch) {
            let mut draft = self.draft.lock().await;
            draft.abandon().await;
            let changed = change_object(&self.held, State::start_over).await;
            *draft = Draft::new(&self.held, &self.quota);
            changed?;
        }
        outcome
    }
}

#[async_trait]
impl Upload for ObjectUpload {
    fn id(&self) -> Id {
        self.held.place.id
    }

    fn record(&self) -> Record {
        self.held.view(|state| state.record.clone())
    }

    fn sha256(&self) -> Option<String> {
        let hash = self.held.view(|state| state.content.sha256.clone());
        hash.map(|hash| hash.finish())
    }

    async fn wanted(&self) {
        self.held.wanted().await;
    }

    async fn lost(&self) {
        self.held.lost().await;
    }

    async fn read(&self, start: u64) -> Result<Chunks, Rejection> {
        let (state, place) = (self.held.state(), &self.held.place);
        if state.record.has_all_bytes() {
            self.make_whole().await?;
            let key = self.held.view(|state| state.key(&place.bucket));
            return Ok(place.bucket.read(key, start..state.record.offset));
        }
        let Content { parts, tails, .. } = state.content;
        if !parts.is_empty() {
            let cause = "the parts of an unfinished upload cannot be read";
            return Err(unavailable(cause));
        }
        let tails = try_join_all(tails.iter().map(|tail| place.read_tail(tail))).await;
        let tails = self.start_over_if_lost(tails).await?;
        let mut bytes = Bytes::from(tails.concat());
        bytes.advance(bytes.len().min(start as usize));
        Ok(stream::iter([Ok(bytes)]).boxed())
    }

    /// A bucket has no quota. The parts that are being gathered count as they are written.
    async fn reserve(&self, _: u64) -> Result<(), Rejection> {
        Ok(())
    }

    async fn fill(
        &self,
        writes: queue::Receiver,
        keep_for: Option<Duration>,
    ) -> Result<(), Rejection> {
        let filled = self
            .fill_draft(&mut *self.draft.lock().await, writes, keep_for)
            .await;
        // A draft that has failed may have a gap.
        if filled.is_err() {
            self.roll_back().await?;
        }
        self.start_over_if_lost(filled).await
    }

    async fn commit(&self, length: Option<u64>, keep_for: Duration) -> Result<(), Rejection> {
        let commit = async {
            let mut draft = self.draft.lock().await;
            let size = draft.size();
            let is_the_end = self.record().length.or(length) == Some(size);
            let content = draft.store(is_the_end).await?;
            self.save(content, size, length, keep_for).await
        };
        self.start_over_if_lost(commit.await).await
    }

    async fn roll_back(&self) -> Result<(), Rejection> {
        let mut draft = self.draft.lock().await;
        draft.abandon().await;
        *draft = Draft::new(&self.held, &self.quota);
        Ok(())
    }

    async fn lend(&self, _: &Spool, policy: &Policy) -> Result<Box<dyn StoredFiles>, Rejection> {
        self.make_whole().await?;
        let bucket = &self.held.place.bucket;
        let delivery = policy.response_timeout.as_secs() + 1;
        let lent_until = now() + delivery + bucket.retain().as_secs();
        let change = move |state: &mut State| {
            state.lent_until = lent_until;
            if let Some(holder) = &mut state.holder {
                holder.delivery = Some(delivery);
            }
        };
        self.held.update(change).await?;
        let (id, size) = self.held.view(|state| (state.object, state.record.offset));
        Ok(Box::new(LentObject {
            bucket: bucket.clone(),
            id,
            size,
            store: policy.store,
        }))
    }

    async fn settle(
        &self,
        answer: Answer,
        body: Bytes,
        keep_for: Duration,
    ) -> Result<(), Rejection> {
        let retain = self.held.place.bucket.retain().as_secs();
        let change = move |state: &mut State| {
            state.record.answer = Some(answer);
            state.record.keep_for(keep_for);
            state.answer_body = BASE64_STANDARD.encode(body);
            if state.lent_until > 0 {
                state.lent_until = now() + retain;
            }
            if let Some(holder) = &mut state.holder {
                holder.delivery = None;
            }
        };
        self.held.update(change).await
    }

    async fn remove(&self) -> Result<(), Rejection> {
        self.held.update(|state| state.record.expires = 0).await?;
        // The upload is gone for its client. A sweep removes what this leaves.
        let _ = tidy(&self.held).await;
        Ok(())
    }
}
