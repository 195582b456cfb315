//! A body as its parts again, however it was kept.

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use crate::base::reject::{Code, Rejection};
use crate::inspect::Piece;
use crate::inspect::multipart::{Event, FileName, PartHead, Scanner};
use crate::inspect::part::Findings;
use crate::store::files::Chunks;
use crate::store::manifest::Manifest;

pub(super) type Pieces<'a> = BoxStream<'a, Result<Piece, Rejection>>;

pub(super) fn of_file(chunks: Chunks, file: Option<FileName>) -> Pieces<'static> {
    let head = PartHead {
        file,
        ..PartHead::default()
    };
    part(head, chunks)
}

/// For a form that was kept as it came.
pub(super) fn of_form(chunks: Chunks, boundary: &[u8]) -> Pieces<'static> {
    let start = (Scanner::new(boundary), Some(chunks));
    let next = |(mut scanner, mut chunks): (Scanner, Option<Chunks>)| async move {
        loop {
            // Only `enforce = false` lets a malformed form come this far.
            let event = scanner.next_event();
            let event = event.map_err(|why| Code::FileNotScanned.because(why.to_string()))?;
            let piece = match (event, &mut chunks) {
                (Some(Event::Framing(bytes)), _) => Piece::Framing(bytes),
                (Some(Event::PartStart(head)), _) => Piece::Start(head),
                (Some(Event::Content(bytes)), _) => Piece::Content(bytes),
                (Some(Event::PartEnd), _) => Piece::End(Findings::default()),
                (None, None) => return Ok(None),
                (None, Some(rest)) => {
                    match rest.try_next().await? {
                        Some(chunk) => scanner.push(chunk),
                        None => {
                            scanner.end();
                            chunks = None;
                        }
                    }
                    continue;
                }
            };
            return Ok(Some((piece, (scanner, chunks))));
        }
    };
    stream::try_unfold(start, next).boxed()
}

/// `files` has the content of each of the manifest's files, in order.
pub(super) fn of_manifest(manifest: &Manifest, files: Vec<Chunks>) -> Pieces<'_> {
    let mut files = files.into_iter();
    let mut all: Vec<Pieces<'_>> = Vec::new();
    for (framing, head, value) in manifest.parts() {
        let content = match head.file.as_ref().and_then(|_| files.next()) {
            Some(file) => file,
            None => copy(value),
        };
        all.push(copy(framing).map_ok(Piece::Framing).boxed());
        all.push(part(head.clone(), content));
    }
    all.push(copy(manifest.tail()).map_ok(Piece::Framing).boxed());
    stream::iter(all).flatten().boxed()
}

/// The copy is made only when it is read, so a request that waits for its turn holds none.
fn copy(text: &[u8]) -> BoxStream<'_, Result<Bytes, Rejection>> {
    stream::once(async move { Ok(Bytes::copy_from_slice(text)) }).boxed()
}

fn part(head: PartHead, content: BoxStream<'_, Result<Bytes, Rejection>>) -> Pieces<'_> {
    stream::iter([Ok(Piece::Start(head))])
        .chain(content.map_ok(Piece::Content))
        .chain(stream::iter([Ok(Piece::End(Findings::default()))]))
        .boxed()
}
