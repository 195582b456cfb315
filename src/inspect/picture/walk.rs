//! Gives a format's reader the stretches that it asks for, as the file passes once.

use super::{Fault, check_size};

/// A stretch of the file. At most 64 KiB, since it may have to be kept.
#[derive(Debug, Clone, Copy)]
pub(super) struct Want {
    pub(super) at: u64,
    length: usize,
}

pub(super) fn want(at: u64, length: usize) -> Option<Want> {
    Some(Want { at, length })
}

/// Follows the structure of one format.
pub(super) trait Walk: Send + Sync {
    /// Reads the stretch at `at`, which is shorter than was asked only at the file's end. Returns
    /// the next stretch, or `None` when it is done. One that starts before `at` is out of reach,
    /// and makes the picture unreadable.
    fn step(&mut self, at: u64, bytes: &[u8], tally: &mut Tally) -> Option<Want>;
}

pub(super) struct Start {
    pub(super) format: &'static str,
    /// Whether the file is known to be such a picture, and so must show a size.
    pub(super) is_certain: bool,
    pub(super) first: Option<Want>,
    pub(super) walk: Box<dyn Walk>,
}

/// What one walk has found. The first fault ends it.
pub(super) struct Tally {
    format: &'static str,
    limit: u64,
    has_size: bool,
    verdict: Result<(), Fault>,
}

impl Tally {
    pub(super) fn size(&mut self, width: u64, height: u64) {
        self.has_size |= width > 0 && height > 0;
        self.verdict = self.verdict.and(check_size(width, height, self.limit));
    }

    pub(super) fn has_size(&self) -> bool {
        self.has_size
    }

    pub(super) fn unreadable<T>(&mut self) -> Option<T> {
        self.fail(Fault::Unreadable(self.format))
    }

    pub(super) fn fail<T>(&mut self, fault: Fault) -> Option<T> {
        self.verdict = self.verdict.and(Err(fault));
        None
    }
}

pub(super) struct Cursor {
    walk: Box<dyn Walk>,
    is_certain: bool,
    want: Option<Want>,
    /// The bytes from the wanted stretch's start, if that was in an earlier chunk.
    held: Vec<u8>,
    tally: Tally,
}

impl Cursor {
    pub(super) fn new(start: Start, limit: u64) -> Self {
        Self {
            walk: start.walk,
            is_certain: start.is_certain,
            want: start.first,
            held: Vec::new(),
            tally: Tally {
                format: start.format,
                limit,
                has_size: false,
                verdict: Ok(()),
            },
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.want.is_none()
    }

    /// The offset of the next byte that matters.
    pub(super) fn next_wanted(&self) -> u64 {
        self.want
            .map_or(u64::MAX, |want| want.at + self.held.len() as u64)
    }

    /// Takes the chunk that starts at `position` in the file.
    pub(super) fn push(&mut self, position: u64, chunk: &[u8]) -> Result<(), Fault> {
        while let Some(want) = self.want {
            if want.at >= position {
                self.held.clear();
            }
            let gap = usize::try_from(self.next_wanted().saturating_sub(position));
            let fresh = gap.ok().and_then(|gap| chunk.get(gap..));
            let fresh = fresh.unwrap_or_default();
            let stretch = match fresh.get(..want.length) {
                Some(whole) if self.held.is_empty() => whole,
                _ => {
                    let missing = want.length.saturating_sub(self.held.len());
                    self.held
                        .extend_from_slice(fresh.get(..missing).unwrap_or(fresh));
                    match self.held.get(..want.length) {
                        Some(whole) => whole,
                        None => return Ok(()),
                    }
                }
            };
            let next = self.walk.step(want.at, stretch, &mut self.tally);
            self.go_on(want, next)?;
        }
        self.verdict()
    }

    /// The verdict on a file that has ended.
    pub(super) fn finish(mut self) -> Result<(), Fault> {
        while let Some(want) = self.want.filter(|_| !self.held.is_empty()) {
            let stretch = self.held.get(..want.length).unwrap_or(&self.held);
            let next = self.walk.step(want.at, stretch, &mut self.tally);
            self.go_on(want, next)?;
        }
        self.verdict()
    }

    fn go_on(&mut self, last: Want, next: Option<Want>) -> Result<(), Fault> {
        self.want = next.and_then(|next| {
            let Some(advance) = next.at.checked_sub(last.at) else {
                return self.tally.unreadable();
            };
            let spent = advance.min(self.held.len() as u64);
            self.held.drain(..spent as usize);
            Some(next)
        });
        self.tally.verdict
    }

    fn verdict(&self) -> Result<(), Fault> {
        match self.is_certain && !self.tally.has_size {
            true => Err(Fault::Unreadable(self.tally.format)),
            false => Ok(()),
        }
    }
}
