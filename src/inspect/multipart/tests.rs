//! Shared helpers. Every case is scanned whole and byte by byte, and must rebuild its body.

mod bodies;
mod headers;
mod properties;
mod strict;

use bytes::Bytes;

use super::{Event, Malformed, PartHead, Scanner};

#[derive(Debug, PartialEq)]
struct Part {
    head: PartHead,
    content: Vec<u8>,
}

type Scan = Result<Vec<Part>, Malformed>;

fn drain(scanner: &mut Scanner) -> Result<Vec<Event>, Malformed> {
    std::iter::from_fn(|| scanner.next_event().transpose()).collect()
}

/// Scans `body` in the given chunks, and checks the order and the bytes of the events.
fn scan_chunks<'a>(boundary: &[u8], chunks: impl IntoIterator<Item = &'a [u8]>) -> Scan {
    let mut scanner = Scanner::new(boundary);
    let (mut body, mut events) = (Vec::new(), Vec::new());
    for chunk in chunks {
        body.extend_from_slice(chunk);
        scanner.push(Bytes::copy_from_slice(chunk));
        events.extend(drain(&mut scanner)?);
    }
    scanner.end();
    events.extend(drain(&mut scanner)?);

    let (mut rebuilt, mut parts, mut open) = (Vec::new(), Vec::new(), None);
    for event in events {
        match event {
            Event::Framing(bytes) => {
                assert!(open.is_none() && !bytes.is_empty());
                rebuilt.extend(bytes);
            }
            Event::PartStart(head) => {
                assert!(open.is_none() && rebuilt.ends_with(b"\r\n\r\n"));
                let content = Vec::new();
                open = Some(Part { head, content });
            }
            Event::Content(bytes) => {
                assert!(!bytes.is_empty());
                open.as_mut().unwrap().content.extend_from_slice(&bytes);
                rebuilt.extend(bytes);
            }
            Event::PartEnd => parts.push(open.take().unwrap()),
        }
    }
    assert_eq!(open, None);
    assert_eq!(rebuilt, body);
    Ok(parts)
}

/// Scans a body whose boundary is `B`.
fn scan(body: impl AsRef<[u8]>) -> Scan {
    let body = body.as_ref();
    let whole = scan_chunks(b"B", [body]);
    assert_eq!(scan_chunks(b"B", body.chunks(1)), whole);
    whole
}
