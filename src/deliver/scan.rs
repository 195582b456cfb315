//! `scan`: has clamd judge a body that has arrived whole, before the app sees any of it.
//!
//! Each file and each text field is a stream of its own, since many signatures hold only for the
//! start or the hash of a file. What is left of a form, its framing, is one more.

mod pieces;

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};

use self::pieces::Pieces;
use super::Received;
use crate::base::reject::{Code, Enforcement, Rejection};
use crate::config::{Limit, Policy};
use crate::deliver::clamd::reply::Verdict;
use crate::deliver::clamd::stream::Stream;
use crate::deliver::clamd::{Clamd, Failure};
use crate::inspect::decode::{Decoder, content_coding};
use crate::inspect::multipart::PartHead;
use crate::inspect::part::subject;
use crate::inspect::{Piece, form_boundary, raw_filename};
use crate::net::message::headers::REQUEST_ID;
use crate::net::message::request::Request;
use crate::store::files::Chunks;
use crate::telemetry::report::Report;

/// As much as a spool route takes.
const MAX_FRAMING: usize = 16 * 1024 * 1024;
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// A body to scan. Nothing of it is read until its turn has come.
pub(super) struct Content<'a> {
    as_sent: Pieces<'a>,
    /// For a compressed body: its coding, and the same bytes again.
    coded: Option<(String, Pieces<'a>)>,
}

impl<'a> Content<'a> {
    pub(super) fn of(received: &'a Received<'_>, request: &Request, policy: &Policy) -> Self {
        let headers = &request.headers;
        let coding = content_coding(headers);
        let whole = |chunks: Chunks| match form_boundary(headers, policy) {
            Ok(Some(boundary)) if coding.is_none() => pieces::of_form(chunks, &boundary),
            _ => pieces::of_file(chunks, raw_filename(headers)),
        };
        let read = || match received {
            Received::InMemory(bytes) => whole(stream::iter([Ok(bytes.clone())]).boxed()),
            Received::Buffered(files, _) => whole(files.read(0)),
            Received::Spooled(files, manifest) => {
                let files = (0..manifest.files()).map(|file| files.read(file));
                pieces::of_manifest(manifest, files.collect())
            }
            Received::Resumed(upload, manifest) => {
                let upload = upload.clone();
                let file = stream::once(async move { upload.read(0).await }).try_flatten();
                pieces::of_manifest(manifest, vec![file.boxed()])
            }
            // The config rules this out.
            Received::Arriving(_) => {
                let rejection = Code::FileNotScanned.because("A stream cannot be scanned.");
                stream::iter([Err(rejection)]).boxed()
            }
        };
        Self {
            as_sent: read(),
            coded: coding.clone().map(|coding| (coding, read())),
        }
    }
}

/// Ends at the first part that is not clean.
pub(super) async fn judge(
    content: Content<'_>,
    clamd: &Clamd,
    request: &Request,
    policy: &Policy,
    report: &Report<'_>,
) -> Result<(), Rejection> {
    let (running, _span) = (report.metrics.scan_began(), report.trace.stage("scan"));
    let outcome = async {
        let _turn = clamd.turn().await.map_err(unavailable(clamd))?;
        judge_parts(content.as_sent, None, clamd).await?;
        // The app may keep either form, and each can hold bytes that the other does not show.
        if let Some((coding, pieces)) = content.coded {
            let limit = policy.max_decoded.filter(|_| policy.enforce);
            let decoder = Decoder::new(&coding, limit.unwrap_or(Limit::UNLIMITED))?;
            judge_parts(pieces, Some(decoder), clamd).await?;
        }
        Ok::<_, Rejection>(())
    };
    let outcome = outcome.await;
    running.end(outcome.as_ref().err().map(|rejection| rejection.code));
    // A line of its own, since the access log may be off.
    if let Err(hit) = &outcome
        && hit.code == Code::MalwareFound
    {
        let clip =
            |text: &Option<String>| Some(text.as_ref()?.chars().take(255).collect::<String>());
        tracing::warn!(
            id = request.header(REQUEST_ID),
            route = report.metrics.name(),
            signature = hit.cause,
            field = clip(&hit.field),
            filename = clip(&hit.filename),
            enforced = policy.enforce,
            "malware found"
        );
    }
    let mut enforcement = Enforcement::new(policy.enforce);
    let outcome = enforcement.check(outcome);
    report.waived(&mut enforcement);
    outcome
}

async fn judge_parts(
    mut pieces: Pieces<'_>,
    mut decoder: Option<Decoder>,
    clamd: &Clamd,
) -> Result<(), Rejection> {
    let (mut part, mut framing) = (Part::new(clamd, None), Vec::new());
    while let Some(piece) = pieces.try_next().await? {
        match piece {
            Piece::Framing(bytes) if framing.len() + bytes.len() > MAX_FRAMING => {
                let part = Part::new(clamd, None);
                return Err(part.unread("over 16 MiB of the form are outside its parts"));
            }
            Piece::Framing(bytes) => framing.extend_from_slice(&bytes),
            // Django undoes Base64, and would then have a file that clamd has not seen.
            Piece::Start(head) if head.is_encoded => {
                let detail =
                    "This route scans files; send them without a Content-Transfer-Encoding.";
                return Err(Code::EncodingNotSupported.because(detail));
            }
            Piece::Start(head) => part = Part::new(clamd, Some(head)),
            Piece::Content(bytes) => match &mut decoder {
                Some(decoder) => part.send_decoded(&bytes, decoder).await?,
                None => part.send(&bytes).await?,
            },
            Piece::End(_) => part.judge().await?,
        }
    }
    // An endpoint that keeps the body as it is would keep a file in the preamble too.
    let mut rest = Part::new(clamd, None);
    rest.send(&framing).await?;
    rest.judge().await
}

/// One stream to clamd. It opens with the first byte, so an empty part needs none.
struct Part<'a> {
    clamd: &'a Clamd,
    /// None for the framing.
    head: Option<PartHead>,
    stream: Option<Stream>,
}

impl<'a> Part<'a> {
    fn new(clamd: &'a Clamd, head: Option<PartHead>) -> Self {
        let stream = None;
        Self {
            clamd,
            head,
            stream,
        }
    }

    async fn send(&mut self, bytes: &[u8]) -> Result<(), Rejection> {
        let clamd = self.clamd;
        let stream = match &mut self.stream {
            _ if bytes.is_empty() => return Ok(()),
            Some(stream) => stream,
            none => none.insert(clamd.open().await.map_err(unavailable(clamd))?),
        };
        match stream.send(bytes).await {
            true => Ok(()),
            // A stream that has broken off is never judged clean.
            false => self.judge().await,
        }
    }

    async fn send_decoded(
        &mut self,
        mut rest: &[u8],
        decoder: &mut Decoder,
    ) -> Result<(), Rejection> {
        let mut has_more = !rest.is_empty();
        while has_more {
            has_more = decoder.step(&mut rest)?;
            self.send(decoder.output()).await?;
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn judge(&mut self) -> Result<(), Rejection> {
        let Some(stream) = self.stream.take() else {
            return Ok(());
        };
        let verdict = self.clamd.judge(stream).await;
        match verdict.map_err(unavailable(self.clamd))? {
            Verdict::Clean => Ok(()),
            Verdict::Infected(signature) => {
                Err(self.blame(Code::MalwareFound, "contains malware", &signature))
            }
            Verdict::Unread(cause) => Err(self.unread(&cause)),
        }
    }

    fn unread(&self, cause: &str) -> Rejection {
        let finding = "could not be scanned for malware: it is too large, too deeply nested or \
                       encrypted";
        self.blame(Code::FileNotScanned, finding, cause)
    }

    fn blame(&self, code: Code, finding: &str, cause: &str) -> Rejection {
        let head = self.head.as_ref();
        let file = head.and_then(|head| head.file.as_ref());
        let field = head.map(|head| &*head.name).filter(|it| !it.is_empty());
        let filename = file.map(|file| &*file.safe).filter(|it| !it.is_empty());
        let subject = subject(field, filename, file.is_some());
        let rejection = code.because(format!("{subject} {finding}."));
        rejection.part(field, filename).cause(cause)
    }
}

fn unavailable(clamd: &Clamd) -> impl Fn(Failure) -> Rejection {
    move |failure| {
        Code::ScannerUnavailable
            .because("The server cannot scan uploads for malware right now.")
            .retry_after(RETRY_AFTER)
            .cause(format!("clamd at {}: {failure}", clamd.address))
    }
}
