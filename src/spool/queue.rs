//! The way from a socket to a store: a queue of writes that is bounded in bytes.
//!
//! A full queue stops the reading, so memory does not grow with the body. The store takes the
//! writes in batches that are large enough to be worth a hop to a disk thread.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::base::buffers::BLOCK_SIZE;
use crate::manifest::Write;

const BATCH_SIZE: usize = BLOCK_SIZE;
/// For the writes that wait and those that are being carried out, so that reading and writing overlap.
const ROOM: usize = 4 * BATCH_SIZE;
/// The least that a write counts for, so that tiny ones are bounded in number too.
const LEAST_COST: usize = 512;
/// How long a batch waits to fill, and so how long a stalled upload keeps bytes in memory.
const LINGER: Duration = Duration::from_millis(20);
/// How long a disk thread waits for the next full batch before it leaves the upload.
const THREAD_LINGER: Duration = Duration::from_millis(2);

pub(crate) struct Sender(Arc<Queue>);
pub(crate) struct Receiver(Arc<Queue>);

/// Takes up its room in the queue until it is dropped.
pub(crate) struct Batch {
    writes: Vec<Write>,
    cost: usize,
    queue: Arc<Queue>,
}

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    wakes_sender: Notify,
    wakes_receiver: Notify,
    wakes_thread: Condvar,
}

#[derive(Default)]
struct State {
    writes: VecDeque<Write>,
    waiting: usize,
    in_batches: usize,
    /// One of the two ends is gone.
    is_closed: bool,
}

pub(crate) fn new() -> (Sender, Receiver) {
    let queue = Arc::<Queue>::default();
    (Sender(queue.clone()), Receiver(queue))
}

impl Sender {
    /// Waits for room. If the store has failed, the write is dropped and [`Self::closed`] resolves.
    pub(crate) async fn send(&self, write: Write) {
        let queue = &self.0;
        queue
            .until(&queue.wakes_sender, |state| {
                state.waiting + state.in_batches < ROOM
            })
            .await;
        let mut state = queue.state.lock();
        if state.is_closed {
            return;
        }
        let before = state.waiting;
        state.waiting += cost(&write);
        state.writes.push_back(write);
        let is_news = before == 0 || (before < BATCH_SIZE && state.has_full_batch());
        drop(state);
        if is_news {
            queue.wakes_receiver.notify_one();
            queue.wakes_thread.notify_one();
        }
    }

    /// Resolves once the store takes no more writes.
    pub(crate) async fn closed(&self) {
        self.0.until(&self.0.wakes_sender, |_| false).await;
    }
}

impl Receiver {
    /// None once the sender is gone and all its writes are taken. Cancel-safe.
    pub(crate) async fn next(&mut self) -> Option<Batch> {
        let queue = &self.0;
        queue
            .until(&queue.wakes_receiver, |state| state.waiting > 0)
            .await;
        let _ = timeout(
            LINGER,
            queue.until(&queue.wakes_receiver, State::has_full_batch),
        )
        .await;
        self.take(&mut queue.state.lock())
    }

    /// For a disk thread: the next batch, if it is full or the last within a moment. Blocks.
    pub(crate) fn next_soon(&mut self) -> Option<Batch> {
        let is_unready = |state: &mut State| !state.has_full_batch() && !state.is_closed;
        let mut state = self.0.state.lock();
        let wait = self
            .0
            .wakes_thread
            .wait_while_for(&mut state, is_unready, THREAD_LINGER);
        (!wait.timed_out()).then(|| self.take(&mut state))?
    }

    fn take(&self, state: &mut State) -> Option<Batch> {
        let (mut writes, mut total) = (Vec::new(), 0);
        while total < BATCH_SIZE
            && let Some(write) = state.writes.pop_front()
        {
            total += cost(&write);
            writes.push(write);
        }
        state.waiting -= total;
        state.in_batches += total;
        (total > 0).then(|| Batch {
            writes,
            cost: total,
            queue: self.0.clone(),
        })
    }
}

impl Queue {
    /// Waits until the condition holds or the queue is closed.
    async fn until(&self, bell: &Notify, holds: impl Fn(&State) -> bool) {
        let is_over = || {
            let state = self.state.lock();
            state.is_closed || holds(&state)
        };
        while !is_over() {
            bell.notified().await;
        }
    }

    fn close(&self) {
        self.state.lock().is_closed = true;
        self.wakes_sender.notify_one();
        self.wakes_receiver.notify_one();
        self.wakes_thread.notify_one();
    }
}

impl State {
    fn has_full_batch(&self) -> bool {
        self.waiting >= BATCH_SIZE
    }
}

fn cost(write: &Write) -> usize {
    match write {
        Write::Data(bytes) => bytes.len().max(LEAST_COST),
        Write::NextFile => LEAST_COST,
    }
}

impl Deref for Batch {
    type Target = [Write];

    fn deref(&self) -> &[Write] {
        &self.writes
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        // The blocks go back to the pool first, so that the next read finds them there.
        self.writes.clear();
        self.queue.state.lock().in_batches -= self.cost;
        self.queue.wakes_sender.notify_one();
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.0.close();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tokio::time::Instant;

    use super::*;

    fn data(size: usize) -> Write {
        Write::Data(vec![0; size].into())
    }

    #[tokio::test(start_paused = true)]
    async fn the_sender_waits_until_a_batch_has_been_written() {
        let (sender, mut receiver) = new();
        for _ in 0..ROOM / BATCH_SIZE {
            sender.send(data(BATCH_SIZE)).await;
        }
        let batch = receiver.next().await.unwrap();
        assert_eq!(sender.send(data(1)).now_or_never(), None);
        drop(batch);
        assert_eq!(sender.send(data(1)).now_or_never(), Some(()));
    }

    #[tokio::test(start_paused = true)]
    async fn a_stalled_upload_is_written_after_a_moment_and_a_finished_one_at_once() {
        let ((sender, mut receiver), start) = (new(), Instant::now());
        sender.send(data(10)).await;
        assert_eq!(receiver.next().await.unwrap().len(), 1);
        assert_eq!(start.elapsed(), LINGER);

        sender.send(Write::NextFile).await;
        sender.send(data(10)).await;
        drop(sender);
        assert_eq!(receiver.next().await.unwrap().len(), 2);
        assert!(receiver.next().await.is_none());
        assert_eq!(start.elapsed(), LINGER);
    }

    #[tokio::test]
    async fn a_store_that_fails_frees_the_sender() {
        let (sender, receiver) = new();
        sender.send(data(ROOM)).await;
        drop(receiver);
        assert_eq!(sender.send(data(1)).now_or_never(), Some(()));
        assert_eq!(sender.closed().now_or_never(), Some(()));
    }
}
