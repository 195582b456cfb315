//! Follows the HTTP/2 frames that a client sends, just enough to tell when a head is under way.
//! No I/O, no clock.

const PREFACE_SIZE: usize = 24;
const HEADERS: u8 = 0x1;
const CONTINUATION: u8 = 0x9;
const END_HEADERS: u8 = 0x4;

#[derive(Debug)]
pub(crate) struct Heads {
    frame_header: Vec<u8>,
    /// Of the current frame's payload.
    left: usize,
    ends_head: bool,
    in_head: bool,
    /// The preface counts as the first.
    finished: u64,
}

impl Heads {
    pub(crate) fn new() -> Self {
        Self {
            frame_header: Vec::new(),
            left: PREFACE_SIZE,
            ends_head: true,
            in_head: true,
            finished: 0,
        }
    }

    /// The number of the head that has begun and not ended, if there is one.
    pub(crate) fn unfinished(&self) -> Option<u64> {
        self.in_head.then_some(self.finished)
    }

    pub(crate) fn push(&mut self, mut bytes: &[u8]) {
        loop {
            let skipped = self.left.min(bytes.len());
            self.left -= skipped;
            if self.left == 0 && std::mem::take(&mut self.ends_head) {
                (self.in_head, self.finished) = (false, self.finished + 1);
            }
            let Some([byte, rest @ ..]) = bytes.get(skipped..) else {
                return;
            };
            bytes = rest;
            self.frame_header.push(*byte);
            if let [a, b, c, kind, flags, _, _, _, _] = *self.frame_header {
                self.frame_header.clear();
                self.left = u32::from_be_bytes([0, a, b, c]) as usize;
                if matches!(kind, HEADERS | CONTINUATION) {
                    (self.in_head, self.ends_head) = (true, flags & END_HEADERS != 0);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_lasts_from_its_first_frame_to_the_end_of_its_last() {
        let frame = |kind, flags, size: u8| {
            [
                vec![0, 0, size, kind, flags, 0, 0, 0, 1],
                vec![1; size.into()],
            ]
            .concat()
        };
        let steps = [
            (vec![0; PREFACE_SIZE - 1], Some(0)),
            (vec![0], None),
            (frame(HEADERS, 0, 3), Some(1)),
            (frame(CONTINUATION, END_HEADERS, 0), None),
            (frame(0, END_HEADERS, 20), None),
            (frame(HEADERS, END_HEADERS, 2)[..10].to_vec(), Some(2)),
            (vec![1], None),
        ];
        for size in [1, 100] {
            let mut heads = Heads::new();
            for (bytes, expected) in &steps {
                bytes.chunks(size).for_each(|chunk| heads.push(chunk));
                assert_eq!(heads.unfinished(), *expected);
            }
        }
    }
}
