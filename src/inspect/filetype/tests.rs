//! Detection and judgement, on files made by real tools. Every case runs whole and in pieces.

mod archives;
mod data;
mod judgement;
mod signatures;
mod texts;

use proptest::prelude::*;

use super::{FileType, Sniffer};

fn sample(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read(&path).unwrap_or_else(|error| panic!("{path}: {error}"))
}

fn sniff_in_pieces(
    name: Option<&str>,
    declared: Option<&str>,
    bytes: &[u8],
    size: usize,
) -> FileType {
    let mut sniffer = Sniffer::new(name, declared);
    let settled = bytes.chunks(size).find_map(|piece| sniffer.push(piece));
    settled.unwrap_or_else(|| sniffer.finish())
}

#[track_caller]
fn sniff(name: Option<&str>, declared: Option<&str>, bytes: &[u8]) -> FileType {
    let whole = sniff_in_pieces(name, declared, bytes, usize::MAX);
    for size in [1, 2, 3, 7, 29, 1021, 4095, 4097] {
        let split = sniff_in_pieces(name, declared, bytes, size);
        assert_eq!(split, whole, "{name:?} in pieces of {size}");
    }
    whole
}

/// The type of `bytes` under `name`, with none declared.
#[track_caller]
fn detect(name: &str, bytes: impl AsRef<[u8]>) -> &'static str {
    sniff(Some(name), None, bytes.as_ref()).mime()
}

/// Runs of the bytes that the scanners look for, with noise between them.
fn suggestive_bytes() -> impl Strategy<Value = Vec<u8>> {
    #[rustfmt::skip]
    const TOKENS: &[&[u8]] = &[
        b"PK\x03\x04", b"PK\x01\x02", b"\0\0\0\0", b"\x08\0", b"\xFF\xFF\xFF\xFF", b"mimetype",
        b"<!--", b"-->", b"<?xml ", b"?>", b"<!DOCTYPE ", b"[", b"]>", b"<svg ", b"\xFF\xFE",
        b"\0\0\0\x10ftyp", b"hdlr", b"\x1A\x45\xDF\xA3", b"\xFF\xFB\x90", b"%PDF-1.4",
        b"ID3\x04\0\0\0\0\0\x02", b"fLaC", b"\x0B\x77", &[b' '; 4090],
    ];
    let piece = prop_oneof![
        3 => proptest::sample::select(TOKENS).prop_map(<[u8]>::to_vec),
        1 => proptest::collection::vec(any::<u8>(), 0..8),
    ];
    proptest::collection::vec(piece, 0..40).prop_map(|pieces| pieces.concat())
}

proptest! {
    #[test]
    fn any_bytes_give_one_type_however_they_are_split(
        bytes in suggestive_bytes(),
        size in 1..600_usize,
    ) {
        let whole = sniff_in_pieces(None, None, &bytes, usize::MAX);
        prop_assert_eq!(sniff_in_pieces(None, None, &bytes, size), whole);
    }

    #[test]
    fn a_damaged_zip_gives_one_type_however_it_is_split(
        name in proptest::sample::select(&["streamed.xlsx", "zip64.xlsx", "streamed.odt"][..]),
        damage in proptest::collection::vec(any::<(proptest::sample::Index, u8)>(), 1..40),
        size in 1..600_usize,
    ) {
        let mut bytes = sample(name);
        for (place, byte) in damage {
            *place.get_mut(&mut bytes) = byte;
        }
        let whole = sniff_in_pieces(None, None, &bytes, usize::MAX);
        prop_assert_eq!(sniff_in_pieces(None, None, &bytes, size), whole);
    }
}
