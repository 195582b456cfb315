use super::super::{HEAD, Sniffer, mime};
use super::{detect, sample, sniff};

/// Samples whose content alone gives the type.
pub(super) const SAMPLES: &[(&str, &str)] = &[
    ("photo.jpg", "image/jpeg"),
    ("photo.png", "image/png"),
    ("photo.gif", "image/gif"),
    ("photo.webp", "image/webp"),
    ("photo.bmp", "image/bmp"),
    ("photo.tiff", "image/tiff"),
    ("photo.ico", "image/vnd.microsoft.icon"),
    ("photo.heic", "image/heic"),
    ("photo.avif", "image/avif"),
    ("clip.mp4", "video/mp4"),
    ("clip.mov", "video/quicktime"),
    ("clip.3gp", "video/3gpp"),
    ("clip.webm", "video/webm"),
    ("clip.mkv", "video/x-matroska"),
    ("clip.avi", "video/x-msvideo"),
    ("clip.m2ts", "video/mp2t"),
    ("sound.mp3", "audio/mpeg"),
    ("untagged.mp3", "audio/mpeg"),
    ("untagged-44k.mp3", "audio/mpeg"),
    ("sound.aac", "audio/aac"),
    ("sound.m4a", "audio/mp4"),
    ("sound.mp4", "audio/mp4"),
    ("sound.webm", "audio/webm"),
    ("sound.wav", "audio/wav"),
    ("sound.flac", "audio/flac"),
    ("sound.ogg", "audio/ogg"),
    ("sound.opus", "audio/ogg"),
    ("report.pdf", mime::PDF),
    ("report.docx", mime::DOCX),
    ("sheet.xlsx", mime::XLSX),
    ("streamed.xlsx", mime::XLSX),
    ("zip64.xlsx", mime::XLSX),
    ("slides.pptx", mime::PPTX),
    ("report.odt", "application/vnd.oasis.opendocument.text"),
    ("repacked.odt", "application/vnd.oasis.opendocument.text"),
    (
        "sheet.ods",
        "application/vnd.oasis.opendocument.spreadsheet",
    ),
    (
        "slides.odp",
        "application/vnd.oasis.opendocument.presentation",
    ),
    ("book.epub", mime::EPUB),
    ("bundle.zip", mime::ZIP),
    ("nested.zip", mime::ZIP),
    ("bundle.tar", "application/x-tar"),
    ("bundle.tar.gz", "application/gzip"),
    ("program.elf", "application/x-executable"),
    ("data.npy", "application/x-npy"),
    ("data.arrow", "application/vnd.apache.arrow.file"),
    ("data.arrows", "application/vnd.apache.arrow.stream"),
    ("data.avro", "application/vnd.apache.avro"),
    ("data.orc", "application/vnd.apache.orc"),
    ("classic.nc", "application/x-netcdf"),
    ("data.mat", "application/x-matlab-data"),
    ("hdf5.mat", "application/x-matlab-data"),
    ("data.nii", "application/x-nifti"),
    ("second.nii", "application/x-nifti"),
    ("data.safetensors", "application/x-safetensors"),
    ("data.gguf", "application/x-gguf"),
    ("data.pkl", "application/x-python-pickle"),
    ("sound.aifc", "audio/aiff"),
    ("sound.ac3", "audio/ac3"),
    ("sound.eac3", "audio/eac3"),
    ("tagged.aac", "audio/aac"),
    ("vp8.ogv", "video/ogg"),
];

#[test]
fn content_gives_the_type_whatever_the_client_says() {
    for (name, expected) in SAMPLES {
        let bytes = sample(name);
        assert_eq!(detect(name, &bytes), *expected, "{name}");
        assert_eq!(sniff(None, None, &bytes).mime(), *expected, "{name}");
        let disguised = sniff(Some("a.jpg"), Some("text/csv"), &bytes);
        assert_eq!(disguised.mime(), *expected, "{name}");
    }
}

#[test]
fn a_signature_is_settled_by_the_head() {
    let found = Sniffer::new(None, None).push(&sample("clip.mp4")[..HEAD]);
    assert_eq!(found.map(|found| found.mime()), Some("video/mp4"));
}

#[test]
fn a_short_signature_alone_does_not_make_a_picture_or_sound() {
    for start in [
        &b"BM"[..],
        b"GIF",
        b"\x89PNG",
        b"ID3",
        b"\xFF\xFB\x90",
        b"\0\0\x01\0",
        b"12345678WEBP",
    ] {
        assert_eq!(
            detect("a.png", [start, &[0; 600]].concat()),
            mime::UNKNOWN,
            "{start:?}"
        );
    }
}

#[test]
fn pdf_may_follow_junk_within_the_first_kibibyte() {
    let after = |junk: &[u8]| [junk, &sample("report.pdf")].concat();
    for junk in [
        &b"\xEF\xBB\xBF"[..],
        b"\r\n\r\n",
        b"Status: 200\r\n\r\n",
        &[0; 1000],
    ] {
        assert_eq!(detect("a.pdf", after(junk)), mime::PDF);
    }
    assert_eq!(detect("a.pdf", after(&[0; 1024])), mime::UNKNOWN);
}

#[test]
fn a_pdf_header_does_not_disguise_what_comes_before_it() {
    let after = |start: &[u8]| [start, &sample("report.pdf")].concat();
    assert_eq!(detect("a.pdf", after(b"MZ\x90\0\x03\0")), mime::EXE);
    assert_eq!(detect("a.pdf", after(b"<html><!--")), mime::HTML);
    assert_eq!(
        detect("a.md", "It starts:\n%PDF-1.4\n1 0 obj\n"),
        mime::MARKDOWN
    );
}

#[test]
fn old_office_files_take_their_kind_from_the_client() {
    let bytes = sample("sheet.xls");
    assert_eq!(detect("a.XLS", &bytes), mime::XLS);
    assert_eq!(detect("a.doc", &bytes), "application/msword");
    assert_eq!(detect("a.jpg", &bytes), mime::OLE);
    assert_eq!(sniff(None, Some(mime::XLS), &bytes).mime(), mime::XLS);
    let installer = sniff(Some("a.msi"), Some(mime::XLS), &bytes);
    assert_eq!(installer.mime(), "application/x-msi");
}

#[test]
fn a_recording_with_a_video_brand_is_sound_if_it_says_so() {
    let mut bytes = sample("sound.m4a");
    bytes[8..12].copy_from_slice(b"mp42");
    assert_eq!(detect("memo.m4a", &bytes), "audio/mp4");
}

#[test]
fn an_empty_file_is_what_it_says_it_is() {
    assert_eq!(detect("a.png", ""), "image/png");
    assert_eq!(
        sniff(Some("a.exe"), Some("image/png"), b"").mime(),
        mime::EXE
    );
    assert_eq!(
        sniff(Some("blob"), Some("image/gif"), b"").mime(),
        "image/gif"
    );
    assert_eq!(
        sniff(Some("blob"), Some("made/up"), b"").mime(),
        mime::UNKNOWN
    );
}
