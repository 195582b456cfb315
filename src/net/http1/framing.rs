//! Where a body ends, and which of its bytes are content. No I/O, no clock.
//!
//! Chunks are read strictly. If a proxy in front took a bare LF or an empty size line differently,
//! the two would disagree on where the next request starts.

use bytes::buf::Chain;
use bytes::{Buf, Bytes};

/// Chunk framing may take this much at first, and then this many bytes for each byte of content.
const FRAMING_ROOM: u64 = 256 * 1024;
const FRAMING_RATIO: u64 = 7;
const MAX_SIZE_LINE: usize = 8 * 1024;
const MAX_TRAILERS: usize = 64 * 1024;
/// Smaller chunks that arrived together are joined, so that each does not cost a write.
const SMALL_CHUNK: usize = 32 * 1024;

#[derive(Debug)]
pub(crate) struct Decoder {
    state: State,
    framing_room: u64,
    /// Bytes of framing since the last content.
    gap: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Counted(u64),
    UntilClose,
    Size { size: u64, digits: u8 },
    Extension { size: u64 },
    SizeLineFeed { size: u64 },
    Data(u64),
    DataReturn,
    DataLineFeed,
    Trailer { is_blank: bool },
    TrailerLineFeed { is_blank: bool },
    End,
}

const NEXT_CHUNK: State = State::Size { size: 0, digits: 0 };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Broken {
    MalformedChunk,
    TooMuchFraming,
    /// The connection ended or failed inside the body.
    CutShort,
}

impl Decoder {
    pub(crate) fn counted(length: u64) -> Self {
        Self::new(State::Counted(length).after(0))
    }

    pub(crate) fn chunked() -> Self {
        Self::new(NEXT_CHUNK)
    }

    pub(crate) fn until_close() -> Self {
        Self::new(State::UntilClose)
    }

    fn new(state: State) -> Self {
        Self {
            state,
            framing_room: FRAMING_ROOM,
            gap: 0,
        }
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.state == State::End
    }

    /// The connection has no more bytes.
    pub(crate) fn close(&mut self) -> Result<(), Broken> {
        if self.state != State::UntilClose {
            return Err(Broken::CutShort);
        }
        self.state = State::End;
        Ok(())
    }

    /// Takes content off the front of `input`, and leaves there whatever follows the body. Gives
    /// no bytes if the body has ended or `input` is used up.
    pub(crate) fn decode(&mut self, input: &mut Bytes) -> Result<Bytes, Broken> {
        self.skip_framing(input)?;
        let first = self.take_content(input)?;
        if first.len() >= SMALL_CHUNK || input.is_empty() || self.has_ended() {
            return Ok(first);
        }
        let mut joined = first.to_vec();
        while joined.len() < SMALL_CHUNK && !input.is_empty() && !self.has_ended() {
            joined.extend_from_slice(&self.take_content(input)?);
        }
        Ok(joined.into())
    }

    /// Also skips the framing after it, so that the body's end is known with its last bytes.
    fn take_content(&mut self, input: &mut Bytes) -> Result<Bytes, Broken> {
        let size = self.state.content_left().min(input.len() as u64);
        self.state = self.state.after(size);
        self.framing_room = self.framing_room.saturating_add(size * FRAMING_RATIO);
        let content = input.split_to(size as usize);
        self.skip_framing(input)?;
        Ok(content)
    }

    fn skip_framing(&mut self, input: &mut Bytes) -> Result<(), Broken> {
        while self.state.content_left() == 0 && !self.has_ended() && input.has_remaining() {
            self.framing_room = (self.framing_room.checked_sub(1)).ok_or(Broken::TooMuchFraming)?;
            self.state = (self.state.step(input.get_u8())).ok_or(Broken::MalformedChunk)?;
            self.gap = match self.state {
                State::Data(_) => 0,
                State::Extension { .. } if self.gap > MAX_SIZE_LINE => Err(Broken::MalformedChunk)?,
                _ if self.gap > MAX_TRAILERS => Err(Broken::MalformedChunk)?,
                _ => self.gap + 1,
            };
        }
        Ok(())
    }
}

impl State {
    fn content_left(self) -> u64 {
        match self {
            Self::Counted(left) | Self::Data(left) => left,
            Self::UntilClose => u64::MAX,
            _ => 0,
        }
    }

    fn after(self, content: u64) -> Self {
        match self {
            Self::Counted(left) if left == content => Self::End,
            Self::Counted(left) => Self::Counted(left - content),
            Self::Data(left) if left == content => Self::DataReturn,
            Self::Data(left) => Self::Data(left - content),
            other => other,
        }
    }

    /// One byte of the lines around a chunk's data.
    fn step(self, byte: u8) -> Option<Self> {
        use State::*;
        let is_text = byte == b'\t' || !byte.is_ascii_control();
        Some(match (self, byte) {
            (Size { size, digits: 1.. } | Extension { size }, b'\r') => SizeLineFeed { size },
            (Size { size, digits: 1.. }, b';' | b' ' | b'\t') => Extension { size },
            (Size { size, digits }, _) if digits < 16 => Size {
                size: size << 4 | u64::from(char::from(byte).to_digit(16)?),
                digits: digits + 1,
            },
            (Extension { .. }, _) if is_text => self,
            (SizeLineFeed { size: 0 }, b'\n') => Trailer { is_blank: true },
            (SizeLineFeed { size }, b'\n') => Data(size),
            (DataReturn, b'\r') => DataLineFeed,
            (DataLineFeed, b'\n') => NEXT_CHUNK,
            (Trailer { is_blank }, b'\r') => TrailerLineFeed { is_blank },
            (Trailer { .. }, _) if is_text => Trailer { is_blank: false },
            (TrailerLineFeed { is_blank: true }, b'\n') => End,
            (TrailerLineFeed { is_blank: false }, b'\n') => Trailer { is_blank: true },
            _ => return None,
        })
    }
}

/// The bytes of one write: perhaps a head, and then content in its framing.
pub(crate) type Frame = Chain<Chain<Bytes, Bytes>, &'static [u8]>;

pub(crate) fn frame(mut head: Vec<u8>, content: Bytes, is_chunked: bool, is_last: bool) -> Frame {
    // An empty chunk would end the body.
    let has_chunk = is_chunked && !content.is_empty();
    if has_chunk {
        head.extend_from_slice(format!("{:x}\r\n", content.len()).as_bytes());
    }
    let tail = match (has_chunk, is_chunked && is_last) {
        (true, true) => "\r\n0\r\n\r\n",
        (true, false) => "\r\n",
        (false, true) => "0\r\n\r\n",
        (false, false) => "",
    };
    Bytes::from(head).chain(content).chain(tail.as_bytes())
}
