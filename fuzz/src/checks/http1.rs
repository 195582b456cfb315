//! Input: bytes from a client, read as a chunked body.

use bytes::Bytes;

use crate::input::chunk_sizes;
use crate::net::http1::framing::{Broken, Decoder};

pub fn check(bytes: &[u8]) {
    let whole = decode(bytes, usize::MAX);
    for size in chunk_sizes(bytes) {
        assert_eq!(decode(bytes, size), whole, "chunks of {size}");
    }
    if let Ok((content, Some(size))) = whole {
        assert_is_one_chunked_body(&bytes[..size], &content);
    }
}

/// The content, and where the body ends if it does.
fn decode(bytes: &[u8], chunk_size: usize) -> Result<(Vec<u8>, Option<usize>), Broken> {
    let (mut decoder, mut content, mut size) = (Decoder::chunked(), Vec::new(), 0);
    for chunk in bytes.chunks(chunk_size) {
        let mut input = Bytes::copy_from_slice(chunk);
        while !input.is_empty() && !decoder.has_ended() {
            content.extend(decoder.decode(&mut input)?);
        }
        size += chunk.len() - input.len();
    }
    Ok((content, decoder.has_ended().then_some(size)))
}

/// httparse, the parser under Pingora, is the oracle wherever it takes a size line at all.
fn assert_is_one_chunked_body(mut rest: &[u8], mut content: &[u8]) {
    while let Ok(line) = httparse::parse_chunk_size(rest) {
        let (line, size) = line.unwrap();
        if size == 0 {
            let trailers = &rest[line - 2..];
            let blank_line = memchr::memmem::find(trailers, b"\r\n\r\n");
            return assert_eq!((blank_line, content.len()), (Some(trailers.len() - 4), 0));
        }
        let (data, after) = rest[line..].split_at(size as usize);
        content = content.strip_prefix(data).unwrap();
        rest = after.strip_prefix(b"\r\n").unwrap();
    }
}
