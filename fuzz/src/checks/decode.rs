//! Input: a byte that picks a coding, and then a body in that coding or a text to compress.

use std::io::{self, Read};

use bytes::Bytes;
use flate2::Compression;
use flate2::read::{
    DeflateDecoder, DeflateEncoder, GzEncoder, MultiGzDecoder, ZlibDecoder, ZlibEncoder,
};

use crate::base::reject::{Code, Rejection};
use crate::config::{Limit, Policy};
use crate::input::{chunk_sizes, headers};
use crate::inspect::Inspector;

/// Room for several steps of the decoder.
const MOST: u64 = 200_000;

pub fn check(input: &[u8]) {
    match input {
        [b'g', body @ ..] => check_body("gzip", body),
        [b'd', body @ ..] => check_body("deflate", body),
        [b'b', body @ ..] => check_body("br", body),
        [b'z', body @ ..] => check_body("zstd", body),
        [b'+', choice, text @ ..] => check_round_trip(*choice, text),
        _ => {}
    }
}

/// What we accept, a plain reader decodes, to the very size that we counted.
fn check_body(coding: &str, body: &[u8]) {
    let accepted = measure(coding, body, MOST, usize::MAX).is_ok();
    for size in chunk_sizes(body) {
        let split = measure(coding, body, MOST, size);
        assert_eq!(split.is_ok(), accepted, "chunks of {size}");
    }
    if !accepted || body.is_empty() {
        return;
    }
    let size = match coding {
        "gzip" => size_of(MultiGzDecoder::new(body)),
        "br" => size_of(brotli_decompressor::Decompressor::new(body, 4096)),
        "zstd" => size_of(zstd::Decoder::new(body).unwrap()),
        _ if body[0] & 0x0f == 8 => size_of(ZlibDecoder::new(body)),
        _ => size_of(DeflateDecoder::new(body)),
    };
    check_size(coding, body, size);
}

/// What an encoder writes, we accept. The text is repeated to a size near the end of a step.
fn check_round_trip(choice: u8, text: &[u8]) {
    let size = [text.len(), 65_535, 65_536, 65_537, 131_072][usize::from(choice / 4) % 5];
    let mut plain = text.repeat(size.div_ceil(text.len().max(1)));
    plain.truncate(size);
    let (source, level) = (plain.as_slice(), Compression::fast());
    let (coding, mut encoder): (_, Box<dyn Read>) = match choice % 4 {
        0 => ("gzip", Box::new(GzEncoder::new(source, level))),
        1 => ("deflate", Box::new(ZlibEncoder::new(source, level))),
        2 => ("deflate", Box::new(DeflateEncoder::new(source, level))),
        _ => {
            let encoder = zstd::stream::read::Encoder::new(source, 1);
            ("zstd", Box::new(encoder.unwrap()))
        }
    };
    let mut body = Vec::new();
    encoder.read_to_end(&mut body).unwrap();
    check_size(coding, &body, plain.len() as u64);
}

fn check_size(coding: &str, body: &[u8], size: u64) {
    for chunk_size in [usize::MAX, chunk_sizes(body)[1]] {
        measure(coding, body, size, chunk_size).unwrap();
        if let Some(less) = size.checked_sub(1) {
            let refusal = measure(coding, body, less, chunk_size).unwrap_err();
            assert_eq!(refusal.code, Code::DecodedTooLarge);
        }
    }
}

fn size_of(mut reader: impl Read) -> u64 {
    io::copy(&mut reader, &mut io::sink()).unwrap()
}

fn measure(coding: &str, body: &[u8], limit: u64, chunk_size: usize) -> Result<(), Rejection> {
    let policy = Policy {
        max_decoded: Some(Limit::bytes(limit)),
        ..Policy::default()
    };
    let headers = headers(format!("content-encoding: {coding}").as_bytes());
    let mut inspector = Inspector::new(&policy, Limit::UNLIMITED, &headers)?;
    for mut chunk in body.chunks(chunk_size) {
        inspector.push(&Bytes::copy_from_slice(chunk))?;
        while inspector.decode_some(&mut chunk)? {}
    }
    inspector.finish()
}
