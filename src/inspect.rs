//! Judges a body in one pass while it streams. No I/O, no clock.
//!
//! The [`Inspector`] sees every byte once, whatever the route's mode, and gives its verdict as soon
//! as a limit is crossed. For a spool route it also cuts the body into [`Piece`]s.

pub(crate) mod decode;
pub(crate) mod digest;
pub(crate) mod filetype;
pub(crate) mod multipart;
pub(crate) mod pace;
pub(crate) mod part;
pub(crate) mod picture;
mod slices;
mod transfer;
mod urlencoded;

use bytes::Bytes;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue};

use self::decode::Decoder;
use self::digest::Expected;
use self::multipart::{Event, FileName, Malformed, PartHead, Scanner, StrayHeaders, Strict};
use self::part::{Findings, Parts};
use self::urlencoded::Fields;
use crate::base::reject::{Code, Enforcement, Rejection};
use crate::config::{BodyKind, Limit, Mode, Policy};

/// A stretch of a body with its meaning. `Framing` and `Content` together are the exact bytes.
/// A body that is not multipart is one file.
#[derive(Debug)]
pub(crate) enum Piece {
    Framing(Bytes),
    Start(PartHead),
    Content(Bytes),
    End(Findings),
}

enum Shape {
    /// Only counted.
    Opaque,
    Multipart(Box<Scanner>),
    /// One file, which may also be a urlencoded form.
    Raw(Option<Fields>),
}

pub(crate) struct Inspector<'a> {
    policy: &'a Policy,
    max_body: Limit,
    size: u64,
    shape: Shape,
    parts: Parts<'a>,
    /// Set for a raw body that the app's form parser could be made to read.
    hidden_parts: Option<StrayHeaders>,
    decoder: Option<Box<Decoder>>,
    digest: Option<Box<Expected>>,
    pieces: Vec<Piece>,
    pub(crate) enforcement: Enforcement,
}

impl<'a> Inspector<'a> {
    /// Refuses what the head alone rules out. `max_body` may be below the policy's.
    pub(crate) fn new(
        policy: &'a Policy,
        max_body: Limit,
        headers: &HeaderMap,
    ) -> Result<Self, Rejection> {
        let mut inspector = Self {
            policy,
            max_body,
            size: 0,
            shape: Shape::Opaque,
            parts: Parts::new(policy),
            hidden_parts: None,
            decoder: None,
            digest: None,
            pieces: Vec::new(),
            enforcement: Enforcement::new(policy.enforce),
        };
        if policy.parses_forms {
            inspector.choose_shape(headers)?;
        }
        inspector.choose_decoder(headers)?;
        if policy.checksum {
            match Expected::from_content_digest(headers) {
                Ok(expected) => inspector.digest = expected.map(Box::new),
                Err(rejection) => inspector.enforcement.violation(rejection)?,
            }
        }
        Ok(inspector)
    }

    fn choose_shape(&mut self, headers: &HeaderMap) -> Result<(), Rejection> {
        let content_type = headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
        // An endpoint that parses a form has no use for a name of the whole body.
        let name = raw_filename(headers).filter(|_| self.policy.body != BodyKind::Form);
        match form_boundary(headers, self.policy) {
            Ok(Some(boundary)) => {
                self.start_form(content_type.unwrap_or_default(), &boundary, name)
            }
            Ok(None) => self.start_raw(content_type, name),
            Err(malformed) => self.give_up(&malformed),
        }
    }

    fn start_form(
        &mut self,
        content_type: &[u8],
        boundary: &[u8],
        name: Option<FileName>,
    ) -> Result<(), Rejection> {
        let policy = self.policy;
        let mut scanner = Box::new(Scanner::new(boundary));
        if policy.has_file_rule() {
            // The endpoint may keep the body as it is. Only `scan` judges what is outside the parts.
            let may_hide_content =
                policy.body == BodyKind::Any && (policy.judges_content() || policy.bounds_files());
            scanner.hold_to(Strict::new(content_type, boundary, may_hide_content));
        }
        self.shape = Shape::Multipart(scanner);
        let outcome = name.map_or(Ok(()), |name| self.parts.check_name(name));
        self.enforcement.check(outcome)?;
        self.scan()
    }

    fn start_raw(
        &mut self,
        content_type: Option<&[u8]>,
        name: Option<FileName>,
    ) -> Result<(), Rejection> {
        let policy = self.policy;
        let content_type = content_type.map(|it| String::from_utf8_lossy(it).into_owned());
        let label = content_type.as_deref().unwrap_or_default();
        let has_fields = policy.body != BodyKind::Raw && urlencoded::is_form(label);
        if policy.body == BodyKind::Form && !has_fields {
            self.enforcement.violation(part::not_a_form())?;
        }
        // Litestar and DRF can be made to parse a form whatever its media type. A file inside is
        // smaller than the body, so `max_file` holds for it anyway.
        let judges_parts = policy.judges_content() || policy.limits_files || policy.scan.is_some();
        let has_boundary = label.to_ascii_lowercase().contains("boundary");
        self.hidden_parts = (judges_parts && has_boundary).then(StrayHeaders::default);
        let may_be_form = has_fields && name.is_none();
        let head = self
            .parts
            .start_raw(content_type, name, may_be_form, &mut self.enforcement)?;
        self.shape = Shape::Raw(has_fields.then(Fields::default));
        self.keep(Piece::Start(head));
        Ok(())
    }

    fn choose_decoder(&mut self, headers: &HeaderMap) -> Result<(), Rejection> {
        let Some(coding) = decode::content_coding(headers) else {
            return Ok(());
        };
        let hides_content = match &self.shape {
            Shape::Opaque => false,
            Shape::Multipart(_) | Shape::Raw(Some(_)) => true,
            Shape::Raw(None) => self.parts.judges_types() || self.policy.max_pixels.is_some(),
        };
        if hides_content {
            let rejection = Code::EncodingNotSupported.because(
                "This route checks the content of a body; send it without a Content-Encoding.",
            );
            if self.must_split() {
                return Err(rejection);
            }
            self.enforcement.violation(rejection)?;
            if self.policy.mode != Mode::Spool {
                self.shape = Shape::Opaque;
            }
        }
        if let Some(limit) = self.policy.max_decoded {
            match Decoder::new(&coding, limit) {
                Ok(decoder) => self.decoder = Some(Box::new(decoder)),
                Err(rejection) => self.enforcement.violation(rejection)?,
            }
        }
        Ok(())
    }

    /// For a body that will be passed on as it is, and so needs no pieces and no findings.
    pub(crate) fn only_judge(&mut self) {
        self.parts.stop_describing();
    }

    pub(crate) fn is_multipart(&self) -> bool {
        matches!(self.shape, Shape::Multipart(_))
    }

    /// Refuses a declared length that counting would refuse in the end.
    pub(crate) fn expect(&mut self, length: u64) -> Result<(), Rejection> {
        self.enforcement.check(check_size(length, self.max_body))?;
        self.parts.expect(length, &mut self.enforcement)
    }

    pub(crate) fn push(&mut self, chunk: &Bytes) -> Result<(), Rejection> {
        self.size += chunk.len() as u64;
        self.enforcement
            .check(check_size(self.size, self.max_body))?;
        if let Some(digest) = &mut self.digest {
            digest.update(chunk);
        }
        match &mut self.shape {
            Shape::Opaque => Ok(()),
            Shape::Multipart(scanner) => {
                scanner.push(chunk.clone());
                self.scan()
            }
            Shape::Raw(_) => {
                self.on(Event::Content(chunk.clone()))?;
                if self.hidden_parts.take_if(|it| it.are_in(chunk)).is_some() {
                    self.enforcement.violation(Code::TypeNotAllowed.because(
                        "The request body is taken as one file here, but it has a boundary and \
                         holds a part of a form.",
                    ))?;
                }
                self.count_fields(chunk)
            }
        }
    }

    fn count_fields(&mut self, chunk: &[u8]) -> Result<(), Rejection> {
        match &mut self.shape {
            Shape::Raw(Some(fields)) => fields.push(chunk, self.policy, &mut self.enforcement),
            _ => Ok(()),
        }
    }

    /// Does one short step of decompression on the front of `rest`, and says whether there is
    /// more to do, so that the caller can let other requests run in between.
    pub(crate) fn decode_some(&mut self, rest: &mut &[u8]) -> Result<bool, Rejection> {
        let Some(decoder) = &mut self.decoder else {
            return Ok(false);
        };
        decoder.step(rest).or_else(|rejection| {
            self.decoder = None;
            self.enforcement.violation(rejection).map(|()| false)
        })
    }

    /// The verdicts that need the whole body.
    pub(crate) fn finish(&mut self) -> Result<(), Rejection> {
        match &mut self.shape {
            Shape::Opaque => {}
            Shape::Multipart(scanner) => {
                scanner.end();
                self.scan()?;
            }
            Shape::Raw(_) => {
                // Ends the last field.
                self.count_fields(b"&")?;
                self.on(Event::PartEnd)?;
            }
        }
        if let Some(decoder) = self.decoder.take().filter(|_| self.size > 0) {
            self.enforcement.check(decoder.finish())?;
        }
        if let Some(digest) = self.digest.take() {
            self.enforcement.check(digest.verify())?;
        }
        Ok(())
    }

    /// How many of the last bytes the app must not see yet. Some servers take a body that breaks
    /// off for a whole one, and the app would then have a file that was never judged.
    pub(crate) fn undecided(&self) -> usize {
        let is_live = self.policy.mode == Mode::Stream && self.policy.enforce;
        match &self.shape {
            _ if !is_live || !self.policy.has_file_rule() => 0,
            Shape::Opaque => 0,
            Shape::Multipart(scanner) => scanner.undecided(),
            Shape::Raw(_) => self.parts.unjudged(),
        }
    }

    /// The pieces found since the last call. Only a spool route has any.
    pub(crate) fn pieces(&mut self) -> impl Iterator<Item = Piece> + Send {
        self.pieces.drain(..)
    }

    fn scan(&mut self) -> Result<(), Rejection> {
        while let Shape::Multipart(scanner) = &mut self.shape {
            let event = scanner.next_event();
            if let Some(doubt) = scanner.take_doubt().filter(|_| event.is_ok()) {
                let rejection = Code::MalformedMultipart.because(doubt.to_string());
                self.enforcement.violation(rejection)?;
            }
            match event {
                Ok(Some(event)) => self.on(event)?,
                Ok(None) => break,
                Err(malformed) => self.give_up(&malformed)?,
            }
        }
        Ok(())
    }

    fn on(&mut self, event: Event) -> Result<(), Rejection> {
        let piece = match event {
            Event::Framing(bytes) => Piece::Framing(bytes),
            Event::PartStart(head) => {
                self.parts.start(&head, &mut self.enforcement)?;
                Piece::Start(head)
            }
            Event::Content(bytes) => {
                self.parts.push(&bytes, &mut self.enforcement)?;
                Piece::Content(bytes)
            }
            Event::PartEnd => Piece::End(self.parts.end(&mut self.enforcement)?),
        };
        self.keep(piece);
        Ok(())
    }

    fn keep(&mut self, piece: Piece) {
        if self.parts.describes_files() {
            self.pieces.push(piece);
        }
    }

    /// A spool route has no way to pass on a multipart body that it cannot take apart.
    fn must_split(&self) -> bool {
        self.policy.mode == Mode::Spool && !matches!(self.shape, Shape::Raw(_))
    }

    fn give_up(&mut self, malformed: &Malformed) -> Result<(), Rejection> {
        let rejection = Code::MalformedMultipart.because(malformed.to_string());
        if self.must_split() {
            return Err(rejection);
        }
        self.shape = Shape::Opaque;
        self.enforcement.violation(rejection)
    }
}

/// The boundary of a body that this route takes for a multipart form.
pub(crate) fn form_boundary(
    headers: &HeaderMap,
    policy: &Policy,
) -> Result<Option<Vec<u8>>, Malformed> {
    let content_type = headers
        .get(CONTENT_TYPE)
        .filter(|_| policy.body != BodyKind::Raw);
    multipart::boundary(content_type.map(HeaderValue::as_bytes).unwrap_or_default())
}

/// A raw body's name. The app may read any of several headers, so the names in all of them count.
pub(crate) fn raw_filename(headers: &HeaderMap) -> Option<FileName> {
    let values = headers.get_all(CONTENT_DISPOSITION).iter();
    values
        .filter_map(|value| multipart::disposition_filename(value.as_bytes()))
        .reduce(FileName::merged)
}

/// The rule of `max_body`, for a declared length and for counted bytes alike.
pub(crate) fn check_size(size: u64, max_body: Limit) -> Result<(), Rejection> {
    if max_body.allows(size) {
        return Ok(());
    }
    let detail = format!("The request body is larger than the limit of {max_body}.");
    Err(Code::BodyTooLarge.because(detail).limit(max_body.get()))
}
