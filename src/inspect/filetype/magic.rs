//! Signatures at the start of a file: `infer`'s, with checks where they are loose or missing.

use super::declared::DeclaredType;
use super::{array_at, contains, data, has_at, media, mime};

/// Signatures that `infer` lacks, or knows only in part.
const PREFIXES: &[(&[u8], &str)] = &[
    (b"%PDF-", mime::PDF),
    (b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1", mime::OLE),
    (b"\x7FELF", "application/x-executable"),
    (b"II+\0", "image/tiff"),
    (b"MM\0+", "image/tiff"),
    (b"IIRO\x08\0", "image/x-olympus-orf"),
    (b"IIU\0\x18\0", "image/x-panasonic-rw2"),
    (b"FUJIFILMCCD-RAW", "image/x-fuji-raf"),
    (b"\xC5\xD0\xD3\xC6", "application/postscript"),
    (b"PAR1\x15", "application/vnd.apache.parquet"),
    (b"\x89HDF\r\n\x1A\n", mime::HDF5),
    (b"OTTO\0", "font/otf"),
    (b"wOFF", "font/woff"),
    (b"wOF2", "font/woff2"),
    (b"caff\0\x01", "audio/x-caf"),
];

/// The type of text that starts with a signature.
pub(super) fn of_text(head: &[u8]) -> Option<&'static str> {
    const SIGNATURES: &[(&[u8], &str)] = &[
        (b"%PDF-", mime::PDF),
        (b"%!PS", "application/postscript"),
        (b"{\\rtf", "application/rtf"),
        // Silence in this codec need not hold one control byte.
        (b"#!AMR\n", "audio/amr"),
    ];
    by_prefix(SIGNATURES, head)
}

/// The type of a file that is not text.
pub(super) fn of_binary(head: &[u8], declared: &DeclaredType) -> Option<&'static str> {
    // A tar starts with a file name, and DICOM with free bytes: either may look like a signature.
    if has_at(head, 257, b"ustar\0") || has_at(head, 257, b"ustar  \0") {
        return Some("application/x-tar");
    }
    if infer::archive::is_dcm(head) && infer::image::is_tiff(head) {
        return Some("application/dicom");
    }
    by_prefix(PREFIXES, head)
        .or_else(|| media::container(head, declared))
        .or_else(|| inferred(head))
        .or_else(|| media::bare_stream(head))
}

/// A more exact type for a binary file, given what [`of_binary`] said of it.
pub(super) fn closer_look(
    head: &[u8],
    signed: Option<&str>,
    declared: &DeclaredType,
) -> Option<&'static str> {
    match signed {
        None => media::other_sound(head).or_else(|| data::of_binary(head)),
        // These have so short a signature that data may have it by chance.
        Some("application/x-x509-ca-cert" | "font/ttf" | "video/mp2t") => data::of_binary(head),
        Some(mime::HDF5) => data::of_hdf5(declared),
        Some("audio/ogg") => media::ogg_video(head),
        Some(_) => None,
    }
}

pub(super) fn has_prefix_for(mime: &str) -> bool {
    PREFIXES.iter().any(|(_, known)| *known == mime)
}

fn by_prefix(table: &[(&[u8], &'static str)], head: &[u8]) -> Option<&'static str> {
    let (_, mime) = table.iter().find(|(prefix, _)| head.starts_with(prefix))?;
    Some(mime)
}

fn inferred(head: &[u8]) -> Option<&'static str> {
    let found = infer::get(head)?;
    let confirmed = match found.extension() {
        "png" => head.starts_with(b"\x89PNG\r\n\x1A\n"),
        "gif" => head.starts_with(b"GIF87a") || head.starts_with(b"GIF89a"),
        "webp" => head.starts_with(b"RIFF"),
        "bmp" => matches!(
            array_at(head, 14).map(u32::from_le_bytes),
            Some(12 | 16 | 40 | 52 | 56 | 64 | 108 | 124)
        ),
        // At least one picture, and the reserved byte of its entry.
        "ico" => matches!(array_at(head, 4), Some([1..=255, 0, _, _, _, 0 | 255])),
        "bc" => head.starts_with(b"BC\xC0\xDE"),
        "mp3" => matches!(array_at(head, 0), Some([b'I', b'D', b'3', 2..=4])),
        // Two bytes that much else starts with.
        "obj" => false,
        // Judged more closely elsewhere in this module.
        "pdf" | "html" | "xml" | "aac" | "mov" | "m4a" => false,
        // A script or key with binary data in it must not pass for text.
        "sh" | "pem" => false,
        _ => true,
    };
    confirmed.then(|| mime::canonical(found.mime_type()))
}

/// Acrobat accepts a header anywhere in the first 1024 bytes.
pub(super) fn is_pdf_after_junk(head: &[u8]) -> bool {
    memchr::memmem::find(head, b"%PDF-")
        .filter(|&offset| offset < 1024)
        .and_then(|offset| head.get(offset..))
        .is_some_and(|pdf| {
            matches!(array_at(pdf, 5), Some([b'1' | b'2', b'.', b'0'..=b'9']))
                && contains(pdf, b" obj")
        })
}
