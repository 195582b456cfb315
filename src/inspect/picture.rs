//! How large a picture is, by its headers. Nothing is decoded.
//!
//! Pillow is the measure: every size at which it could open the file, or a later frame or page of
//! it, counts. Pillow tries one format after another, so a file is read as each that it may be.
//!
//! `imagesize` reads the formats whose one size is at a fixed place. It needs to seek, and stops at
//! the first size that it meets, so the formats that may have several are walked here.

mod fixed;
mod gif;
mod heif;
mod jpeg;
mod png;
#[cfg(test)]
mod tests;
mod tiff;
mod unmeasured;
mod walk;

use self::walk::Cursor;
use super::slices::take;

/// How much of a file's start shows which formats it may be.
const HEAD: usize = 4096;

/// Why a file does not pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    TooLarge {
        width: u64,
        height: u64,
    },
    /// A picture of this format that is damaged, or whose size one pass cannot reach.
    Unreadable(&'static str),
    /// A picture of a format whose size is never read.
    Unmeasured(&'static str),
}

/// Holds one file against a number of pixels, from its bytes in order.
pub(crate) struct Gauge {
    limit: u64,
    position: u64,
    /// None once the walks have begun.
    head: Option<Vec<u8>>,
    walks: Vec<Cursor>,
}

impl Gauge {
    pub(crate) fn new(limit: u64) -> Self {
        Self {
            limit,
            position: 0,
            head: Some(Vec::new()),
            walks: Vec::new(),
        }
    }

    pub(crate) fn push(&mut self, mut bytes: &[u8]) -> Result<(), Fault> {
        if let Some(head) = &mut self.head {
            head.extend_from_slice(take(&mut bytes, HEAD - head.len()));
            if head.len() < HEAD {
                return Ok(());
            }
            self.read_head()?;
        }
        self.show(bytes)
    }

    /// Whether no later byte can matter.
    pub(crate) fn is_settled(&self) -> bool {
        self.head.is_none() && self.walks.is_empty()
    }

    /// How many of the next bytes do not matter.
    pub(crate) fn unwanted(&self) -> u64 {
        let next = self.walks.iter().map(Cursor::next_wanted).min();
        next.map_or(0, |next| next.saturating_sub(self.position))
    }

    /// Passes over `count` bytes, which is at most [`Self::unwanted`].
    pub(crate) fn skip(&mut self, count: u64) {
        self.position += count;
    }

    /// The verdict on a file that has ended.
    pub(crate) fn finish(mut self) -> Result<(), Fault> {
        self.read_head()?;
        self.walks.into_iter().try_for_each(Cursor::finish)
    }

    fn read_head(&mut self) -> Result<(), Fault> {
        let Some(head) = self.head.take() else {
            return Ok(());
        };
        unmeasured::check(&head)?;
        fixed::check(&head, self.limit)?;
        let starts = [
            jpeg::start,
            png::start,
            gif::start,
            tiff::start,
            tiff::start_as_pillow_misreads,
            heif::start,
            unmeasured::start_im,
            unmeasured::start_iptc,
            unmeasured::start_xbm,
        ];
        let starts = starts.into_iter().filter_map(|start| start(&head));
        self.walks = starts.map(|it| Cursor::new(it, self.limit)).collect();
        self.show(&head)
    }

    fn show(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        for walk in &mut self.walks {
            walk.push(self.position, bytes)?;
        }
        self.walks.retain(|walk| !walk.is_done());
        self.position += bytes.len() as u64;
        Ok(())
    }
}

fn check_size(width: u64, height: u64, limit: u64) -> Result<(), Fault> {
    match width.saturating_mul(height) <= limit {
        true => Ok(()),
        false => Err(Fault::TooLarge { width, height }),
    }
}
