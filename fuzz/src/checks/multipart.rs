//! Input: a `Content-Type` value, a line feed, and a body.

use bytes::Bytes;

use crate::input::{chunk_sizes, cut};
use crate::inspect::multipart::{self, Event, FileName, Malformed, PartHead, Scanner};

pub fn check(input: &[u8]) {
    let (content_type, body) = cut(input, b"\n");
    check_name(multipart::disposition_filename(content_type).as_ref());
    let Ok(Some(boundary)) = multipart::boundary(content_type) else {
        return;
    };
    let whole = scan(&boundary, body, usize::MAX);
    for size in chunk_sizes(input) {
        assert_eq!(scan(&boundary, body, size), whole, "chunks of {size}");
    }
    for (head, content) in whole.unwrap_or_default() {
        check_name(head.file.as_ref());
        let content = [b"\r\n", content.as_slice(), b"\r\n"].concat();
        for ending in [b"\r\n", b"--"] {
            let delimiter = [b"\r\n--", boundary.as_slice(), ending].concat();
            let found = memchr::memmem::find(&content, &delimiter);
            assert_eq!(found, None, "a part hides a delimiter");
        }
    }
}

fn check_name(file: Option<&FileName>) {
    assert!(file.is_none_or(|file| !file.seen.contains(&String::new())));
    let name = file.map_or("", |file| &file.safe);
    assert!(!matches!(name, "." | ".."));
    assert!(!name.contains(['/', '\\']) && !name.contains(char::is_control));
}

/// The parts of a body. Checks that the events come in order, and that their bytes are the body.
pub(super) fn scan(
    boundary: &[u8],
    body: &[u8],
    chunk_size: usize,
) -> Result<Vec<(PartHead, Vec<u8>)>, Malformed> {
    let mut scanner = Scanner::new(boundary);
    let (mut rest, mut parts, mut open) = (body, Vec::new(), None);
    let mut take = |bytes: &[u8]| {
        assert!(!bytes.is_empty());
        rest = rest.strip_prefix(bytes).expect("not the body's next bytes");
    };
    for chunk in body.chunks(chunk_size).map(Some).chain([None]) {
        match chunk {
            Some(chunk) => scanner.push(Bytes::copy_from_slice(chunk)),
            None => scanner.end(),
        }
        while let Some(event) = scanner.next_event()? {
            match (event, &mut open) {
                (Event::Framing(bytes), None) => take(&bytes),
                (Event::PartStart(head), None) => open = Some((head, Vec::new())),
                (Event::Content(bytes), Some((_, content))) => {
                    take(&bytes);
                    content.extend_from_slice(&bytes);
                }
                (Event::PartEnd, Some(_)) => parts.extend(open.take()),
                (event, _) => panic!("{event:?} is out of order"),
            }
        }
    }
    assert!(open.is_none() && rest.is_empty());
    Ok(parts)
}
