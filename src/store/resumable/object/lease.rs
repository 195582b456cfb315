//! One request's right to change an upload in the bucket.
//!
//! The holder's name is in the upload's state, and every write of that is conditional. So a holder
//! that has been replaced can commit nothing, however late it wakes. The holder rewrites the state
//! every second, and is replaced once another has seen it unchanged for three.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, SystemTime};

use object_store::UpdateVersion;
use parking_lot::Mutex;
use tokio::sync::{Notify, SetOnce};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::state::{Holder, Place, State};
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::base::time::unix_time;
use crate::store::refusals::unavailable;
use crate::store::resumable::{TURN_TIMEOUT, locked, taken_over};

const HEARTBEAT: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(3);
/// The holder's own view of `SILENCE`, with a margin.
const SAFE_TIME: Duration = Duration::from_millis(2500);
/// In seconds, for clocks that differ.
const CLOCK_MARGIN: u64 = 2;
const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// A write is made again after each conflict that leaves the holder in place.
const MAX_CONFLICTS: usize = 8;

/// Given up on drop.
pub(super) struct Lease(pub(super) Arc<Held>);

pub(super) struct Held {
    pub(super) place: Place,
    name: Id,
    /// As last written, and when that write began.
    written: Mutex<(State, Instant)>,
    /// Locked for the time of a write.
    version: tokio::sync::Mutex<UpdateVersion>,
    has_written: Notify,
    wanted: SetOnce<()>,
    /// Set once the lease has been lost or given up.
    ended: SetOnce<()>,
}

impl Lease {
    pub(super) async fn create(place: Place, state: State) -> Result<Self, Rejection> {
        let lease = Self::claim(&place, state, None).await?;
        lease.ok_or_else(|| unavailable("the store did not take a new upload's state"))
    }

    /// Asks the holder to give way, and waits until it does or falls silent.
    pub(super) async fn take(place: &Place) -> Result<Self, Rejection> {
        let (started, mut pause) = (Instant::now(), FIRST_PAUSE);
        let mut last_change: Option<(UpdateVersion, Instant)> = None;
        while started.elapsed() < TURN_TIMEOUT {
            let (mut state, version) = place.read_live().await?;
            last_change.take_if(|(seen, _)| *seen != version);
            let (seen, since) =
                last_change.get_or_insert_with(|| (version.clone(), Instant::now()));
            match &mut state.holder {
                Some(holder) if since.elapsed() < SILENCE || may_be_delivering(holder) => {
                    // The last request's lease is often just being given up, so ask only after that.
                    if pause > 8 * FIRST_PAUSE
                        && !std::mem::replace(&mut holder.is_wanted, true)
                        && let Some(ours) = place.write(&mut state, Some(&version)).await?
                    {
                        *seen = ours;
                    }
                }
                _ => {
                    if let Some(lease) = Self::claim(place, state, Some(&version)).await? {
                        return Ok(lease);
                    }
                }
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        Err(locked())
    }

    /// For clean-up, which disturbs nobody: None if the upload may be in use.
    pub(super) async fn take_if_idle(
        place: &Place,
        state: State,
        version: &UpdateVersion,
    ) -> Result<Option<Self>, Rejection> {
        let is_active = |holder: &Holder| {
            now() <= holder.seen + SILENCE.as_secs() + CLOCK_MARGIN || may_be_delivering(holder)
        };
        match state.holder.as_ref().is_some_and(is_active) {
            true => Ok(None),
            false => Self::claim(place, state, Some(version)).await,
        }
    }

    /// None if somebody else has written the state since.
    async fn claim(
        place: &Place,
        mut state: State,
        expected: Option<&UpdateVersion>,
    ) -> Result<Option<Self>, Rejection> {
        let (name, began) = (Id::random(), Instant::now());
        state.holder = Some(Holder {
            name,
            seen: now(),
            delivery: None,
            is_wanted: false,
        });
        let version = match place.write(&mut state, expected).await? {
            Some(version) => version,
            // A try whose answer was lost makes the next one fail.
            None => match place.read().await? {
                Some((stored, version)) if is_held_by(&stored, name) => {
                    state = stored;
                    version
                }
                _ => return Ok(None),
            },
        };
        let held = Arc::new(Held {
            place: place.clone(),
            name,
            written: Mutex::new((state, began)),
            version: version.into(),
            has_written: Notify::new(),
            wanted: SetOnce::new(),
            ended: SetOnce::new(),
        });
        drop(place.bucket.spawn(held.clone().beat()));
        Ok(Some(Self(held)))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.0.ended.set(()).is_ok() {
            let held = self.0.clone();
            let give_up = async move { held.write(|state| state.holder = None).await };
            // It goes on in the background. If it fails, the next request waits for the silence.
            drop(self.0.place.bucket.spawn(give_up));
        }
    }
}

impl Held {
    /// As last written.
    pub(super) fn state(&self) -> State {
        self.written.lock().0.clone()
    }

    pub(super) fn view<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.written.lock().0)
    }

    /// `upload_locked` if another request has the upload by now.
    pub(super) async fn update(
        self: &Arc<Self>,
        change: impl FnOnce(&mut State) + Send + 'static,
    ) -> Result<(), Rejection> {
        if self.has_ended() {
            return Err(taken_over());
        }
        // Spawned, so that memory and the store agree even if the caller is dropped.
        let held = self.clone();
        let write = async move { held.write(change).await };
        self.place.bucket.spawn(write).await
    }

    /// For a call that cannot be made conditional: makes sure that no successor is there yet.
    pub(super) async fn confirm(self: &Arc<Self>) -> Result<(), Rejection> {
        match self.is_safe() {
            true => Ok(()),
            false => self.update(|_| {}).await,
        }
    }

    /// No successor can be there yet.
    pub(super) fn is_safe(&self) -> bool {
        !self.has_ended() && Instant::now() < self.safe_until()
    }

    pub(super) fn has_ended(&self) -> bool {
        self.ended.initialized()
    }

    /// For a state that has been deleted, and so needs no giving up.
    pub(super) fn forget(&self) {
        let _ = self.ended.set(());
    }

    pub(super) async fn wanted(&self) {
        tokio::select! {
            _ = self.wanted.wait() => {}
            _ = self.ended.wait() => {}
        }
    }

    /// Resolves once another request may have the upload. It reads the clock at each poll, because
    /// a process that was paused may see its sockets before its timers.
    pub(super) async fn lost(&self) {
        let mut timer = pin!(sleep_until(self.safe_until()));
        poll_fn(|cx| {
            loop {
                let until = self.safe_until();
                if self.has_ended() || Instant::now() >= until {
                    return Poll::Ready(());
                }
                timer.as_mut().reset(until);
                if timer.as_mut().poll(cx).is_pending() {
                    return Poll::Pending;
                }
            }
        })
        .await;
    }

    fn safe_until(&self) -> Instant {
        let (state, began) = &*self.written.lock();
        let delivery = state.holder.as_ref().and_then(|holder| holder.delivery);
        *began + SAFE_TIME.max(Duration::from_secs(delivery.unwrap_or(0)))
    }

    /// Any write does for a beat, and some stores take only one a second.
    async fn beat(self: Arc<Self>) -> Result<(), Rejection> {
        loop {
            let next_write = || timeout(HEARTBEAT, self.has_written.notified());
            let quiet = async { while next_write().await.is_ok() {} };
            tokio::select! {
                _ = self.ended.wait() => return Ok(()),
                () = quiet => {}
            }
            // After a failure the lease lapses, unless a later beat gets through.
            if self.version.try_lock().is_ok() {
                let _ = self.update(|_| {}).await;
            }
        }
    }

    async fn write(&self, change: impl FnOnce(&mut State)) -> Result<(), Rejection> {
        let mut version = self.version.lock().await;
        let mut state = self.state();
        if !is_held_by(&state, self.name) {
            return Err(taken_over());
        }
        change(&mut state);
        for _ in 0..MAX_CONFLICTS {
            if let Some(holder) = &mut state.holder {
                (holder.seen, holder.is_wanted) = (now(), self.wanted.initialized());
            }
            let began = Instant::now();
            if let Some(next) = self.place.write(&mut state, Some(&version)).await? {
                (*version, *self.written.lock()) = (next, (state, began));
                self.has_written.notify_waiters();
                return Ok(());
            }
            // Others only ever ask for the upload or take it, so our own copy is still the truth.
            let stored = self.place.read().await?;
            let Some((stored, current)) = stored.filter(|(it, _)| is_held_by(it, self.name)) else {
                self.forget();
                return Err(taken_over());
            };
            if stored.holder.is_some_and(|holder| holder.is_wanted) {
                let _ = self.wanted.set(());
            }
            (*version, state.revision) = (current, stored.revision);
        }
        Err(unavailable(
            "the store refuses the conditional write of an upload's state",
        ))
    }
}

fn is_held_by(state: &State, name: Id) -> bool {
    matches!(&state.holder, Some(holder) if holder.name == name)
}

fn may_be_delivering(holder: &Holder) -> bool {
    matches!(holder.delivery, Some(time) if now() <= holder.seen + time + CLOCK_MARGIN)
}

pub(super) fn now() -> u64 {
    unix_time(SystemTime::now())
}
