//! The limits on the files and fields of a body: number, size, name, type and pixels.

use ring::digest::{Context, SHA256};

use super::filetype::{FileType, Mismatch, Rules, Sniffer};
use super::multipart::{FileName, PartHead};
use super::picture::{Fault, Gauge};
use super::transfer::Decoded;
use super::urlencoded::{self, Lookalike};
use crate::base::reject::{Code, Enforcement, Rejection};
use crate::config::{BodyKind, Mode, Policy};

const NOT_BASE64: &str = "is not valid Base64";

/// What reading a whole file showed.
#[derive(Debug, Default, Clone)]
pub(crate) struct Findings {
    pub(crate) detected_type: Option<&'static str>,
    pub(crate) sha256: Option<String>,
}

/// Follows the parts of one body, one at a time.
pub(crate) struct Parts<'a> {
    policy: &'a Policy,
    /// Whether the findings are wanted even where no rule needs them.
    describes_files: bool,
    files: u64,
    fields: u64,
    current: Option<Box<Part>>,
}

#[derive(Default)]
struct Part {
    /// None for a raw body.
    field: Option<String>,
    /// None for a text field.
    file: Option<FileName>,
    size: u64,
    counted: bool,
    sniffer: Option<Sniffer>,
    found: Option<FileType>,
    /// Set for a file in Base64, which must have an allowed type both as it is and decoded.
    decoded: Option<Decoded>,
    /// Set while more of the file may show it to be too large a picture.
    gauge: Option<Gauge>,
    hash: Option<Context>,
    /// Set while a raw body that calls itself a form also reads like one. `curl --data-binary`
    /// gives any file that type, so the label alone exempts nothing from the file rules.
    form: Option<Lookalike>,
}

impl<'a> Parts<'a> {
    pub(crate) fn new(policy: &'a Policy) -> Self {
        Self {
            policy,
            describes_files: policy.mode == Mode::Spool,
            files: 0,
            fields: 0,
            current: None,
        }
    }

    pub(super) fn describes_files(&self) -> bool {
        self.describes_files
    }

    pub(super) fn stop_describing(&mut self) {
        self.describes_files = false;
        let is_judged = self.judges_types();
        if let Some(part) = &mut self.current {
            part.sniffer.take_if(|_| !is_judged);
        }
    }

    pub(super) fn judges_types(&self) -> bool {
        self.policy.allow_types.is_some() || self.policy.allow_extensions.is_some()
    }

    pub(crate) fn start(
        &mut self,
        head: &PartHead,
        enforcement: &mut Enforcement,
    ) -> Result<(), Rejection> {
        let mut part = Part {
            field: Some(head.name.clone()),
            file: head.file.clone(),
            ..Part::default()
        };
        let content_type = head.content_type.as_deref();
        if head.is_encoded && head.file.is_some() && self.policy.max_pixels.is_some() {
            enforcement.violation(part.encoded("would hide a picture's size"))?;
        }
        if head.is_base64 && head.file.is_some() && self.policy.allow_types.is_some() {
            part.decoded = Some(Decoded::new(Sniffer::new(part.filename(), content_type)));
        }
        self.begin(part, content_type, enforcement)
    }

    /// Judges the name that a request gives to the whole of a form.
    pub(super) fn check_name(&self, file: FileName) -> Result<(), Rejection> {
        let part = Part {
            file: Some(file),
            ..Part::default()
        };
        part.check_name(self.policy)
    }

    /// Starts the one file that a body of any other type is.
    pub(super) fn start_raw(
        &mut self,
        content_type: Option<String>,
        name: Option<FileName>,
        is_form: bool,
        enforcement: &mut Enforcement,
    ) -> Result<PartHead, Rejection> {
        let file = name.unwrap_or_default();
        let part = Part {
            file: Some(file.clone()),
            form: is_form.then(Lookalike::default),
            ..Part::default()
        };
        self.begin(part, content_type.as_deref(), enforcement)?;
        Ok(PartHead {
            content_type,
            file: Some(file),
            ..PartHead::default()
        })
    }

    /// Starts a piece from anywhere in a file, of which only the size can be judged.
    pub(crate) fn start_piece(&mut self) {
        self.current = Some(Box::new(Part {
            file: Some(FileName::default()),
            ..Part::default()
        }));
    }

    fn begin(
        &mut self,
        mut part: Part,
        content_type: Option<&str>,
        enforcement: &mut Enforcement,
    ) -> Result<(), Rejection> {
        let policy = self.policy;
        let is_described = self.describes_files;
        if part.file.is_some() {
            enforcement.check(part.check_name(policy))?;
            part.sniffer = (is_described || self.judges_types())
                .then(|| Sniffer::new(part.filename(), content_type));
            part.gauge = policy.max_pixels.map(Gauge::new);
            part.hash = (is_described && policy.checksum).then(|| Context::new(&SHA256));
        }
        let is_named_file = part.file.as_ref().is_some_and(|file| !file.seen.is_empty());
        let is_field = part.file.is_none();
        self.current = Some(Box::new(part));
        if is_field || is_named_file {
            self.count(is_field, enforcement)?;
        }
        Ok(())
    }

    /// Counts the current part once. A file with no name waits until it has content: an unfilled
    /// file input uses up no file, and counts as a field.
    fn count(&mut self, as_field: bool, enforcement: &mut Enforcement) -> Result<(), Rejection> {
        let Some(part) = self.current.as_mut().filter(|part| !part.counted) else {
            return Ok(());
        };
        part.counted = true;
        if !as_field && part.field.is_none() && self.policy.body == BodyKind::Form {
            enforcement.violation(not_a_form())?;
        }
        let (count, limit) = match as_field {
            true => (&mut self.fields, self.policy.max_fields),
            false => (&mut self.files, self.policy.max_files),
        };
        *count += 1;
        if *count <= limit {
            return Ok(());
        }
        let rejection = match as_field {
            true => urlencoded::too_many_fields(limit),
            false => Code::TooManyFiles
                .because(format!(
                    "The request has more files than the limit of {limit}."
                ))
                .limit(limit),
        };
        enforcement.violation(part.blame(rejection))
    }

    /// Judges the size of the current file before its bytes come.
    pub(crate) fn expect(
        &self,
        length: u64,
        enforcement: &mut Enforcement,
    ) -> Result<(), Rejection> {
        let part = self.current.as_ref();
        enforcement.check(part.map_or(Ok(()), |part| part.check_size(length, self.policy)))
    }

    pub(crate) fn push(
        &mut self,
        bytes: &[u8],
        enforcement: &mut Enforcement,
    ) -> Result<(), Rejection> {
        let policy = self.policy;
        let Some(part) = &mut self.current else {
            return Ok(());
        };
        let was_form = part.form.is_some();
        part.form.take_if(|form| form.push(bytes) < bytes.len());
        part.size += bytes.len() as u64;
        enforcement.check(part.check_size(part.size, policy))?;
        if let Some(hash) = &mut part.hash {
            hash.update(bytes);
        }
        if part.decoded.take_if(|it| !it.push(bytes)).is_some() {
            enforcement.violation(part.encoded(NOT_BASE64))?;
        }
        let was_settled = part.found.is_some();
        if let Some(sniffer) = &mut part.sniffer {
            part.found = sniffer.push(bytes);
        }
        if part.found.is_some() {
            part.sniffer = None;
        }
        if part.form.is_none() && (was_form || !was_settled) {
            enforcement.check(part.check_type(policy))?;
        }
        // Even what reads like a form is measured, since a GIF can be written in plain letters.
        if let Some(gauge) = &mut part.gauge {
            let outcome = gauge.push(bytes);
            part.gauge.take_if(|it| outcome.is_err() || it.is_settled());
            enforcement.check(part.check_picture(outcome, policy))?;
        }
        if part.form.is_some() {
            return Ok(());
        }
        self.count(false, enforcement)
    }

    /// How many of the current file's next bytes no rule needs to see.
    pub(crate) fn unwanted(&self) -> u64 {
        let part = self.current.as_ref().filter(|part| part.sniffer.is_none());
        let gauge = part.and_then(|part| part.gauge.as_ref());
        gauge.map_or(0, Gauge::unwanted)
    }

    /// Passes over at most [`Self::unwanted`] bytes. The file then has no hash.
    pub(crate) fn skip(&mut self, count: u64) {
        if let Some(part) = &mut self.current {
            part.size += count;
            part.hash = None;
            if let Some(gauge) = &mut part.gauge {
                gauge.skip(count);
            }
        }
    }

    /// How many bytes of the current file wait for a first look at their type.
    pub(super) fn unjudged(&self) -> usize {
        let part = self.current.as_ref().filter(|it| it.form.is_none());
        let sniffer = part.and_then(|it| it.sniffer.as_ref());
        sniffer.map_or(0, Sniffer::waiting)
    }

    /// Whether the current file's content has been judged for good.
    pub(crate) fn is_settled(&self) -> bool {
        let part = self.current.as_ref();
        part.is_none_or(|part| part.sniffer.is_none() && part.gauge.is_none())
    }

    pub(crate) fn end(&mut self, enforcement: &mut Enforcement) -> Result<Findings, Rejection> {
        let no_file = self.current.as_ref().is_some_and(|part| match &part.form {
            Some(form) => form.is_form(),
            None => !part.counted && part.size == 0,
        });
        self.count(no_file, enforcement)?;
        let Some(mut part) = self.current.take() else {
            return Ok(Findings::default());
        };
        part.found = part.found.or(part.sniffer.take().map(Sniffer::finish));
        if !no_file {
            part.form = None;
            enforcement.check(part.check_size(part.size, self.policy))?;
            enforcement.check(part.check_type(self.policy))?;
            enforcement.check(match part.decoded.take().map(Decoded::finish) {
                Some(Some(found)) => part.check_found(found, self.policy),
                Some(None) => Err(part.encoded(NOT_BASE64)),
                None => Ok(()),
            })?;
        }
        if let Some(gauge) = part.gauge.take() {
            enforcement.check(part.check_picture(gauge.finish(), self.policy))?;
        }
        Ok(Findings {
            detected_type: part.found.map(|found| found.mime()),
            sha256: part.hash.map(|hash| hex::encode(hash.finish())),
        })
    }
}

impl Part {
    fn check_size(&self, size: u64, policy: &Policy) -> Result<(), Rejection> {
        let (code, limit) = match self.file {
            Some(_) => (Code::FileTooLarge, policy.max_file),
            None => (Code::FieldTooLarge, policy.max_field),
        };
        if limit.allows(size) || self.form.is_some() {
            return Ok(());
        }
        let detail = format!("{} is larger than the limit of {limit}.", self.subject());
        Err(self.blame(code.because(detail).limit(limit.get())))
    }

    fn check_name(&self, policy: &Policy) -> Result<(), Rejection> {
        let Some(file) = &self.file else {
            return Ok(());
        };
        let rules = rules(policy);
        self.allowed(file.seen.iter().try_for_each(|name| rules.check_name(name)))?;
        match file.is_unclear {
            true => self.allowed(rules.check_unclear(None, 0)),
            false => Ok(()),
        }
    }

    fn check_type(&self, policy: &Policy) -> Result<(), Rejection> {
        match (self.found, &self.sniffer) {
            (Some(found), _) => self.check_found(found, policy),
            (_, Some(sniffer)) => self.allowed(
                sniffer
                    .candidates_rule_out(&rules(policy))
                    .map_or(Ok(()), Err),
            ),
            _ => Ok(()),
        }
    }

    fn check_found(&self, found: FileType, policy: &Policy) -> Result<(), Rejection> {
        let Some(file) = &self.file else {
            return Ok(());
        };
        self.allowed(rules(policy).check_content(found, &file.seen))?;
        match file.is_unclear {
            true => self.allowed(rules(policy).check_unclear(Some(found), self.size)),
            false => Ok(()),
        }
    }

    fn encoded(&self, fault: &str) -> Rejection {
        self.blame(Code::EncodingNotSupported.because(format!(
            "{} has a Content-Transfer-Encoding, which {fault}; send it without one.",
            self.subject()
        )))
    }

    fn check_picture(&self, outcome: Result<(), Fault>, policy: &Policy) -> Result<(), Rejection> {
        let (Err(fault), Some(limit)) = (outcome, policy.max_pixels) else {
            return Ok(());
        };
        let subject = self.subject();
        let rejection = match fault {
            Fault::TooLarge { width, height } => Code::ImageTooLarge.because(format!(
                "{subject} is a picture of {width} by {height} pixels, which is more than the \
                 limit of {limit} pixels."
            )),
            Fault::Unreadable(format) => Code::ImageUnreadable.because(format!(
                "{subject} is a picture ({format}) whose size cannot be read. It may be damaged; \
                 save it again."
            )),
            Fault::Unmeasured(format) => Code::ImageUnreadable.because(format!(
                "{subject} is a picture in a format ({format}) whose size cannot be checked; send \
                 it as JPEG or PNG."
            )),
        };
        Err(self.blame(rejection.limit(limit)))
    }

    fn allowed(&self, outcome: Result<(), Mismatch>) -> Result<(), Rejection> {
        outcome.map_err(|mismatch| {
            self.blame(Code::TypeNotAllowed.because(format!("{} {mismatch}", self.subject())))
        })
    }

    fn filename(&self) -> Option<&str> {
        let name = self.file.as_ref().map(|file| file.safe.as_str());
        name.filter(|name| !name.is_empty())
    }

    fn subject(&self) -> String {
        subject(self.field.as_deref(), self.filename(), self.file.is_some())
    }

    fn blame(&self, rejection: Rejection) -> Rejection {
        rejection.part(self.field.as_deref(), self.filename())
    }
}

/// How a refusal names a part, as the start of a sentence.
pub(crate) fn subject(field: Option<&str>, filename: Option<&str>, is_file: bool) -> String {
    match (field, filename) {
        (Some(field), Some(name)) => format!("The file \"{name}\" in field \"{field}\""),
        (Some(field), None) if is_file => format!("The file in field \"{field}\""),
        (Some(field), None) => format!("The field \"{field}\""),
        (None, Some(name)) => format!("The file \"{name}\""),
        (None, None) => "The request body".to_owned(),
    }
}

pub(super) fn not_a_form() -> Rejection {
    Code::TypeNotAllowed
        .because("This route takes only a form, as multipart/form-data or urlencoded.")
}

fn rules(policy: &Policy) -> Rules<'_> {
    Rules {
        types: policy.allow_types.as_deref(),
        extensions: policy.allow_extensions.as_deref(),
    }
}
