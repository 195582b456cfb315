//! `max_decoded`: measures what a compressed body expands to, and throws the output away.
//!
//! Memory is one scratch buffer and the coding's window: 32 KiB for gzip and deflate, at most
//! 8 MiB for zstd and 16 MiB for br.

use brotli_decompressor::reader::StandardAlloc;
use brotli_decompressor::{BrotliDecompressStream, BrotliResult, BrotliState};
use encoding_rs::Encoding;
use flate2::{Decompress, FlushDecompress, Status};
use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use zstd::stream::raw::{self, DParameter, Operation};

use crate::base::reject::{Code, Rejection};
use crate::config::Limit;

/// The most input and output of one step.
const STEP: usize = 64 * 1024;
/// RFC 9659 bounds zstd's window in HTTP at 8 MiB.
const ZSTD_WINDOW_LOG: u32 = 23;
const ZLIB_WINDOW_LOG: u8 = 15;

/// The codings of a body in lower case, or None if it is sent as it is.
pub(crate) fn content_coding(headers: &HeaderMap) -> Option<String> {
    let values = headers.get_all(CONTENT_ENCODING).iter();
    let codings: Vec<_> = values
        .flat_map(|value| value.as_bytes().split(|&byte| byte == b','))
        .map(|coding| String::from_utf8_lossy(coding.trim_ascii()).to_ascii_lowercase())
        .filter(|coding| !leaves_bytes_alone(coding))
        .collect();
    (!codings.is_empty()).then(|| codings.join(", "))
}

/// Clients put charsets and mail's transfer encodings in this header, and no server undoes those.
fn leaves_bytes_alone(coding: &str) -> bool {
    let is_no_coding = matches!(
        coding,
        "" | "identity" | "none" | "binary" | "7bit" | "8bit"
    );
    // The web's list of charsets lacks these spellings.
    let is_other_charset = matches!(coding, "latin-1" | "utf_8" | "utf-8-sig" | "utf-32");
    is_no_coding || is_other_charset || Encoding::for_label(coding.as_bytes()).is_some()
}

enum Codec {
    Gzip(Decompress),
    /// Made at the first byte, since clients send both zlib streams and bare ones under this name.
    Deflate(Option<Decompress>),
    Brotli(Box<BrotliState<StandardAlloc, StandardAlloc, StandardAlloc>>),
    Zstd(raw::Decoder<'static>),
}

struct Progress {
    read: usize,
    written: usize,
    ended: bool,
}

pub(crate) struct Decoder {
    codec: Codec,
    limit: Limit,
    decoded: u64,
    ended: bool,
    scratch: Vec<u8>,
    written: usize,
}

impl Decoder {
    pub(crate) fn new(coding: &str, limit: Limit) -> Result<Self, Rejection> {
        let alloc = StandardAlloc::default;
        let codec = match coding {
            "gzip" | "x-gzip" => Codec::Gzip(Decompress::new_gzip(ZLIB_WINDOW_LOG)),
            "deflate" => Codec::Deflate(None),
            "br" => Codec::Brotli(Box::new(BrotliState::new_strict(alloc(), alloc(), alloc()))),
            "zstd" => Codec::Zstd(zstd_decoder().map_err(|error| malformed().cause(error))?),
            _ => {
                return Err(Code::EncodingNotSupported
                    .because("Content-Encoding must be just one of gzip, deflate, br and zstd."));
            }
        };
        Ok(Self {
            codec,
            limit,
            decoded: 0,
            ended: false,
            scratch: vec![0; STEP],
            written: 0,
        })
    }

    /// Decodes from the front of `rest`, and says whether another step has work to do.
    pub(crate) fn step(&mut self, rest: &mut &[u8]) -> Result<bool, Rejection> {
        self.written = 0;
        if self.ended {
            match &mut self.codec {
                _ if rest.is_empty() => return Ok(false),
                // These two allow one stream after another, and the app would decode them all.
                Codec::Gzip(state) => *state = Decompress::new_gzip(ZLIB_WINDOW_LOG),
                Codec::Zstd(_) => {}
                Codec::Deflate(_) | Codec::Brotli(_) => return Err(malformed()),
            }
        }
        let input = rest.get(..STEP).unwrap_or(rest);
        let progress = self.codec.run(input, &mut self.scratch);
        let progress = progress.ok_or_else(malformed)?;
        if !input.is_empty() && progress.read == 0 && progress.written == 0 && !progress.ended {
            return Err(malformed());
        }
        *rest = rest.get(progress.read..).unwrap_or_default();
        self.ended = progress.ended;
        self.written = progress.written;
        self.decoded += progress.written as u64;
        if !self.limit.allows(self.decoded) {
            let limit = self.limit;
            let detail = format!("The request body expands to more than the limit of {limit}.");
            return Err(Code::DecodedTooLarge.because(detail).limit(limit.get()));
        }
        Ok(!rest.is_empty() || progress.written == STEP)
    }

    /// What the last step decoded.
    pub(crate) fn output(&self) -> &[u8] {
        self.scratch.get(..self.written).unwrap_or_default()
    }

    pub(super) fn finish(self) -> Result<(), Rejection> {
        let cut_short = || Code::MalformedEncoding.because("The compressed body is cut short.");
        self.ended.then_some(()).ok_or_else(cut_short)
    }
}

impl Codec {
    /// None if the data is corrupt.
    fn run(&mut self, input: &[u8], output: &mut [u8]) -> Option<Progress> {
        match self {
            Self::Gzip(state) => inflate(state, input, output),
            Self::Deflate(state) => {
                let has_zlib_header = input.first().is_some_and(|byte| byte & 0x0f == 8);
                let state = state.get_or_insert_with(|| Decompress::new(has_zlib_header));
                inflate(state, input, output)
            }
            Self::Brotli(state) => {
                let (mut read, mut written) = (0, 0);
                let result = BrotliDecompressStream(
                    &mut input.len(),
                    &mut read,
                    input,
                    &mut output.len(),
                    &mut written,
                    output,
                    &mut 0,
                    state,
                );
                let ended = matches!(result, BrotliResult::ResultSuccess);
                (!matches!(result, BrotliResult::ResultFailure)).then_some(Progress {
                    read,
                    written,
                    ended,
                })
            }
            Self::Zstd(state) => state
                .run_on_buffers(input, output)
                .ok()
                .map(|status| Progress {
                    read: status.bytes_read,
                    written: status.bytes_written,
                    ended: status.remaining == 0,
                }),
        }
    }
}

fn inflate(state: &mut Decompress, input: &[u8], output: &mut [u8]) -> Option<Progress> {
    let (read, written) = (state.total_in(), state.total_out());
    let status = state
        .decompress(input, output, FlushDecompress::None)
        .ok()?;
    Some(Progress {
        read: (state.total_in() - read) as usize,
        written: (state.total_out() - written) as usize,
        ended: status == Status::StreamEnd,
    })
}

fn zstd_decoder() -> std::io::Result<raw::Decoder<'static>> {
    let mut decoder = raw::Decoder::new()?;
    decoder.set_parameter(DParameter::WindowLogMax(ZSTD_WINDOW_LOG))?;
    Ok(decoder)
}

fn malformed() -> Rejection {
    Code::MalformedEncoding.because("The request body is not valid in its Content-Encoding.")
}
