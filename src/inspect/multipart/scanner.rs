//! The state machine that turns chunks into events.
//!
//! Between chunks it keeps less than one delimiter of the body, or one part's bounded headers.

use std::collections::VecDeque;
use std::mem;

use bytes::{Buf, Bytes};

use super::delimiter::{self, Delimiter, Stop};
use super::head::HeadReader;
use super::preamble::Preamble;
use super::search::StrayHeaders;
use super::strict::{Doubt, Place, Strict};
use super::{Event, Malformed};

const CRLF: &[u8] = b"\r\n";

/// Scans one body. After each [`push`](Self::push), and after [`end`](Self::end), call
/// [`next_event`](Self::next_event) until it gives `None`.
#[derive(Debug)]
pub(crate) struct Scanner {
    delimiter: Delimiter,
    state: State,
    /// Chunks not yet scanned; none is empty.
    input: VecDeque<Bytes>,
    /// What may be the start of a delimiter, held over from earlier chunks.
    carry: Vec<u8>,
    /// How many bytes at the front of `carry` are only context, and not to be reported.
    context: usize,
    /// The few events of the latest step.
    events: VecDeque<Event>,
    started: bool,
    ended: bool,
    strict: Option<Strict>,
}

#[derive(Debug)]
enum State {
    Preamble(Box<Preamble>),
    Head(HeadReader),
    /// A field or a file.
    Content(Place),
    Epilogue(StrayHeaders),
    Failed(Malformed),
}

impl Scanner {
    /// A boundary that [`boundary`](super::boundary) would refuse fails the first `next_event`.
    pub(crate) fn new(boundary: &[u8]) -> Self {
        let mut scanner = Self {
            delimiter: Delimiter::new(boundary),
            state: match delimiter::check_boundary(boundary) {
                Ok(()) => State::Preamble(Box::new(Preamble::new(boundary))),
                Err(error) => State::Failed(error),
            },
            input: VecDeque::new(),
            carry: Vec::new(),
            context: 0,
            events: VecDeque::new(),
            started: false,
            ended: false,
            strict: None,
        };
        scanner.start_line();
        scanner
    }

    pub(crate) fn hold_to(&mut self, strict: Strict) {
        self.strict = Some(strict);
    }

    /// The first way in which the bytes so far leave the grammar of [`Self::hold_to`].
    pub(crate) fn take_doubt(&mut self) -> Option<Doubt> {
        self.strict.take_if(|it| it.doubt.is_some())?.doubt
    }

    /// How many of the last bytes may be the start of a delimiter.
    pub(crate) fn undecided(&self) -> usize {
        self.carry.len() - self.context
    }

    pub(crate) fn push(&mut self, chunk: Bytes) {
        if !chunk.is_empty() && !matches!(self.state, State::Failed(_)) {
            self.started = true;
            self.input.push_back(chunk);
        }
    }

    /// Marks the end of the body. One of no bytes at all is an empty form, as in Starlette.
    pub(crate) fn end(&mut self) {
        self.ended = true;
    }

    /// `None` asks for more input or, after `end`, means that the body is complete and sound.
    /// An error is final: every later call repeats it.
    pub(crate) fn next_event(&mut self) -> Result<Option<Event>, Malformed> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Ok(Some(event));
            }
            if let State::Failed(error) = self.state {
                return Err(error);
            }
            let outcome = match self.input.pop_front() {
                Some(chunk) => self.step(chunk),
                None if mem::take(&mut self.ended) => self.finish(),
                None => return Ok(None),
            };
            if let Err(error) = outcome {
                self.state = State::Failed(error);
                self.input.clear();
            }
        }
    }

    /// Scans `chunk` up to the next change of state, and puts the rest back.
    fn step(&mut self, mut chunk: Bytes) -> Result<(), Malformed> {
        if let State::Head(reader) = &mut self.state {
            let (used, head) = reader.read(&chunk, self.delimiter.dash_boundary())?;
            let framing = chunk.split_to(used);
            if let Some(strict) = &mut self.strict {
                strict.watch(&framing, Place::Head, false);
                if head.is_some() {
                    strict.next_place();
                    if reader.may_hide_filename() {
                        strict.note(Doubt::HiddenName);
                    }
                }
            }
            self.events.push_back(Event::Framing(framing));
            if let Some(head) = head {
                let place = head.file.as_ref().map_or(Place::Field, |_| Place::File);
                self.events.push_back(Event::PartStart(head));
                self.state = State::Content(place);
                self.start_line();
            }
        } else if self.carry.is_empty() {
            let (clear, stop, is_searched) = self.delimiter.search(&chunk);
            self.pass(chunk.split_to(clear), is_searched)?;
            self.stop_at(stop, &mut chunk)?;
        } else {
            self.settle_carry(&mut chunk)?;
        }
        if !chunk.is_empty() {
            self.input.push_front(chunk);
        }
        Ok(())
    }

    /// Decides what the carry is, copying no more of `chunk` than a delimiter could span.
    fn settle_carry(&mut self, chunk: &mut Bytes) -> Result<(), Malformed> {
        let carried = self.carry.len();
        let peeked = chunk.get(..self.delimiter.len()).unwrap_or(chunk);
        let mut window = Bytes::from([self.carry.as_slice(), peeked].concat());
        self.carry.clear();

        let (clear, stop, _) = self.delimiter.search(&window);
        self.pass(window.split_to(clear.min(carried)), false)?;
        if clear >= carried {
            // A false alarm. The chunk is scanned in place, from its start.
            return Ok(());
        }
        let peeked = clear + window.len() - carried;
        self.stop_at(stop, &mut window)?;
        chunk.advance(peeked.saturating_sub(window.len()));
        Ok(())
    }

    /// Reports bytes that hold no delimiter.
    fn pass(&mut self, bytes: Bytes, is_searched: bool) -> Result<(), Malformed> {
        let bytes = self.without_context(bytes);
        if bytes.is_empty() {
            return Ok(());
        }
        let place = match &mut self.state {
            State::Preamble(preamble) => preamble.check(&bytes).map(|()| Place::Preamble)?,
            // Django reads an epilogue with headers as a part.
            State::Epilogue(headers) => match headers.are_in(&bytes) {
                true => return Err(Malformed::MisplacedDelimiter),
                false => Place::Epilogue,
            },
            State::Content(place) => *place,
            State::Head(_) | State::Failed(_) => Place::Head,
        };
        if let Some(strict) = &mut self.strict {
            strict.watch(&bytes, place, is_searched);
        }
        self.events.push_back(match self.state {
            State::Content(_) => Event::Content(bytes),
            _ => Event::Framing(bytes),
        });
        Ok(())
    }

    /// Takes from the front of `rest` what a search stopped at.
    fn stop_at(&mut self, stop: Stop, rest: &mut Bytes) -> Result<(), Malformed> {
        let next = match (stop, &self.state) {
            (Stop::Undecided, _) => {
                self.carry.extend_from_slice(&mem::take(rest));
                return Ok(());
            }
            (Stop::Ambiguous(error), _) => return Err(error),
            // Some parsers read on past the closing delimiter.
            (Stop::Open, State::Epilogue(_)) => return Err(Malformed::MisplacedDelimiter),
            (Stop::Open, _) => State::Head(HeadReader::default()),
            (Stop::Close, _) => State::Epilogue(StrayHeaders::default()),
        };
        if let Some(strict) = &mut self.strict {
            strict.next_place();
            // Litestar misses a delimiter that shares its line break with the headers.
            if matches!(self.state, State::Content(Place::File)) && self.context > 0 {
                strict.note(Doubt::ShortFile);
            }
        }
        if let State::Content(_) = mem::replace(&mut self.state, next) {
            self.events.push_back(Event::PartEnd);
        }
        let delimiter = rest.split_to(self.delimiter.len().min(rest.len()));
        let delimiter = self.without_context(delimiter);
        self.events.push_back(Event::Framing(delimiter));
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Malformed> {
        let held = Bytes::from(mem::take(&mut self.carry));
        match self.state {
            State::Epilogue(_) => self.pass(held, false),
            State::Preamble(_) if !self.started => Ok(()),
            State::Preamble(_) => Err(Malformed::NoOpeningDelimiter),
            _ => Err(Malformed::NoClosingDelimiter),
        }
    }

    /// Lets the search see that the next byte starts a line, as at the start of a body or a part.
    fn start_line(&mut self) {
        self.carry.extend_from_slice(CRLF);
        self.context = CRLF.len();
    }

    fn without_context(&mut self, mut bytes: Bytes) -> Bytes {
        let context = self.context.min(bytes.len());
        self.context -= context;
        bytes.advance(context);
        bytes
    }
}
