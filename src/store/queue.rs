//! The way from a socket to a store: a queue of writes that is bounded in bytes.
//!
//! A full queue stops the reading, so memory does not grow with the body. The store takes the
//! writes in batches that are large enough to be worth a hop to a disk thread.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::base::buffers::{BLOCK_SIZE, POOL};
use crate::store::manifest::Write;

pub(super) const BATCH_SIZE: usize = 2 * BLOCK_SIZE;
/// For the writes that wait and those that are being carried out, so that reading and writing overlap.
const ROOM: usize = 4 * BATCH_SIZE;
/// The room of each queue while all of them together hold more than the pool's budget.
const LEAST_ROOM: usize = 16 * 1024;
/// The least that a write counts for, so that tiny ones are bounded in number too.
const LEAST_COST: usize = 512;
/// How long a batch waits to fill, and so how long a stalled upload keeps bytes in memory.
const LINGER: Duration = Duration::from_millis(5);

static IN_ALL_QUEUES: AtomicUsize = AtomicUsize::new(0);

pub(crate) struct Sender(Arc<Queue>);
pub(crate) struct Receiver(Arc<Queue>);

/// Takes up its room in the queue until it is dropped.
pub(crate) struct Batch {
    writes: Vec<Write>,
    cost: usize,
    queue: Arc<Queue>,
}

struct Queue {
    state: Mutex<State>,
    wakes_sender: Notify,
    wakes_receiver: Notify,
    in_all_queues: &'static AtomicUsize,
}

#[derive(Default)]
struct State {
    writes: VecDeque<Write>,
    waiting: usize,
    in_batches: usize,
    /// Set while the sender waits: it goes on once the queue holds no more than this.
    resume_at: Option<usize>,
    /// One of the two ends is gone.
    is_closed: bool,
}

pub(crate) fn new() -> (Sender, Receiver) {
    counted_in(&IN_ALL_QUEUES)
}

fn counted_in(in_all_queues: &'static AtomicUsize) -> (Sender, Receiver) {
    let queue = Arc::new(Queue {
        state: Mutex::default(),
        wakes_sender: Notify::new(),
        wakes_receiver: Notify::new(),
        in_all_queues,
    });
    (Sender(queue.clone()), Receiver(queue))
}

impl Sender {
    /// Queues the write, and waits until there is room for more. So an upload that has to wait
    /// leaves its next bytes in the socket. If the store has failed, the write is dropped.
    pub(crate) async fn send(&self, write: Write) {
        let queue = &self.0;
        let room = match queue.in_all_queues.load(Relaxed) < POOL.budget() {
            true => ROOM,
            false => LEAST_ROOM,
        };
        let is_full = queue.change(|state| {
            if !state.is_closed {
                state.waiting += cost(&write);
                state.writes.push_back(write);
            }
            // Waiting for half of the room halves the wake-ups, which cost more than the copying.
            state.resume_at = (state.held() >= room).then_some(room / 2);
            state.resume_at.is_some()
        });
        if is_full {
            let has_room = |state: &State| state.resume_at.is_none();
            queue.until(&queue.wakes_sender, has_room).await;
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
        let fills = queue.until(&queue.wakes_receiver, State::has_batch);
        let _ = timeout(LINGER, fills).await;
        self.take()
    }

    /// For a disk thread, which does not wait: the next batch, if it is full or the last.
    pub(crate) fn next_ready(&mut self) -> Option<Batch> {
        let state = self.0.state.lock();
        let is_ready = state.has_batch() || state.is_closed;
        drop(state);
        is_ready.then(|| self.take())?
    }

    fn take(&self) -> Option<Batch> {
        let (writes, cost) = self.0.change(State::take_batch);
        (cost > 0).then(|| Batch {
            writes,
            cost,
            queue: self.0.clone(),
        })
    }
}

impl Queue {
    /// Makes a change, and wakes whoever has been waiting for it.
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let (held, was_empty, had_batch) = (state.held(), state.waiting == 0, state.has_batch());
        let output = change(&mut state);
        // The sum wraps, so this also subtracts.
        (self.in_all_queues).fetch_add(state.held().wrapping_sub(held), Relaxed);
        let held = state.held();
        let has_room = state.resume_at.take_if(|low| held <= *low).is_some();
        let (is_empty, has_batch) = (state.waiting == 0, state.has_batch());
        drop(state);
        if has_room {
            self.wakes_sender.notify_one();
        }
        if (has_batch && !had_batch) || (was_empty && !is_empty) {
            self.wakes_receiver.notify_one();
        }
        output
    }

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
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        let held = self.state.get_mut().held();
        self.in_all_queues.fetch_sub(held, Relaxed);
    }
}

impl State {
    fn held(&self) -> usize {
        self.waiting + self.in_batches
    }

    /// Whether the waiting writes are as many as they will get.
    fn has_batch(&self) -> bool {
        self.waiting >= BATCH_SIZE || (self.waiting > 0 && self.resume_at.is_some())
    }

    fn take_batch(&mut self) -> (Vec<Write>, usize) {
        let (mut writes, mut total) = (Vec::new(), 0);
        while total < BATCH_SIZE
            && let Some(write) = self.writes.pop_front()
        {
            total += cost(&write);
            writes.push(write);
        }
        self.waiting -= total;
        self.in_batches += total;
        (writes, total)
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
        self.queue.change(|state| state.in_batches -= self.cost);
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

    fn total_of(bytes: usize) -> &'static AtomicUsize {
        Box::leak(Box::new(AtomicUsize::new(bytes)))
    }

    #[tokio::test(start_paused = true)]
    async fn a_queue_holds_little_while_the_others_have_used_up_the_budget() {
        let (total, start) = (total_of(POOL.budget()), Instant::now());
        let (sender, mut receiver) = counted_in(total);
        assert_eq!(sender.send(data(LEAST_ROOM)).now_or_never(), None);
        drop(receiver.next().await.unwrap());
        assert_eq!(start.elapsed(), Duration::ZERO);
        sender.send(data(1)).await;
        drop((sender, receiver));
        assert_eq!(total.load(Relaxed), POOL.budget());
    }

    #[tokio::test(start_paused = true)]
    async fn a_full_queue_takes_more_once_half_of_it_has_been_written() {
        let (sender, mut receiver) = counted_in(total_of(0));
        for _ in 1..ROOM / BATCH_SIZE {
            sender.send(data(BATCH_SIZE)).await;
        }
        let mut next = std::pin::pin!(sender.send(data(BATCH_SIZE)));
        assert_eq!(next.as_mut().now_or_never(), None);
        for _ in 0..ROOM / BATCH_SIZE / 2 {
            let batch = receiver.next().await.unwrap();
            assert_eq!(next.as_mut().now_or_never(), None);
            drop(batch);
        }
        assert_eq!(next.now_or_never(), Some(()));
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
        assert_eq!(sender.send(data(ROOM)).now_or_never(), None);
        drop(receiver);
        assert_eq!(sender.send(data(1)).now_or_never(), Some(()));
        assert_eq!(sender.closed().now_or_never(), Some(()));
    }
}
