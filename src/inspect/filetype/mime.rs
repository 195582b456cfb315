//! Media types: one spelling for each, and the type that an extension stands for.

pub(super) const UNKNOWN: &str = "application/octet-stream";
pub(super) const PLAIN: &str = "text/plain";
pub(super) const CSV: &str = "text/csv";
pub(super) const MARKDOWN: &str = "text/markdown";
pub(super) const HTML: &str = "text/html";
pub(super) const JSON: &str = "application/json";
pub(super) const XML: &str = "application/xml";
pub(super) const SVG: &str = "image/svg+xml";
pub(super) const PDF: &str = "application/pdf";
pub(super) const ZIP: &str = "application/zip";
pub(super) const EPUB: &str = "application/epub+zip";
pub(super) const OLE: &str = "application/x-ole-storage";
pub(super) const XLS: &str = "application/vnd.ms-excel";
pub(super) const HDF5: &str = "application/x-hdf5";
pub(super) const MP3: &str = "audio/mpeg";
pub(super) const AAC: &str = "audio/aac";
pub(super) const FLAC: &str = "audio/flac";
pub(super) const AC3: &str = "audio/ac3";
pub(super) const EAC3: &str = "audio/eac3";
pub(super) const EXE: &str = "application/vnd.microsoft.portable-executable";
pub(super) const DOCX: &str =
    "application/vnd.openxmlformats-officedocument.wordprocessingml.document";
pub(super) const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
pub(super) const PPTX: &str =
    "application/vnd.openxmlformats-officedocument.presentationml.presentation";

/// Our spelling of a type, then the others that people, browsers and libraries use.
type Spellings = (&'static str, &'static [&'static str]);

/// Types that are text and have no signature.
#[rustfmt::skip]
const TEXT: &[Spellings] = &[
    (PLAIN, &[]),
    (CSV, &["application/csv", "text/x-csv", "text/comma-separated-values"]),
    (MARKDOWN, &["text/x-markdown"]),
    (HTML, &["application/xhtml+xml"]),
    (JSON, &["application/x-json"]),
    (XML, &["text/xml"]),
    ("text/tab-separated-values", &["text/tsv"]),
    ("text/calendar", &[]),
    ("text/css", &[]),
    ("text/javascript", &["application/javascript", "application/x-javascript"]),
    ("text/vcard", &["text/x-vcard"]),
    ("text/vtt", &[]),
    ("text/x-python", &["text/x-python-script", "application/x-python"]),
    ("application/geo+json", &[]),
    ("application/gpx+xml", &[]),
    ("application/ld+json", &[]),
    ("application/sql", &["application/x-sql", "text/x-sql"]),
    ("application/toml", &["text/x-toml"]),
    ("application/vnd.apple.mpegurl", &["audio/x-mpegurl", "application/x-mpegurl"]),
    ("application/x-httpd-php", &[]),
    ("application/x-ipynb+json", &[]),
    ("application/x-ndjson", &["application/ndjson", "application/jsonl", "application/x-jsonlines"]),
    ("application/x-pem-file", &[]),
    ("application/x-sh", &["text/x-shellscript", "text/x-sh"]),
    ("application/x-subrip", &[]),
    ("application/x-tex", &["text/x-tex"]),
    ("application/yaml", &["text/yaml", "text/x-yaml", "application/x-yaml"]),
    ("message/rfc822", &[]),
];

/// Types with a signature, where `infer` lacks them or they have several spellings.
#[rustfmt::skip]
const SIGNED: &[Spellings] = &[
    (SVG, &["image/svg"]),
    ("image/jpeg", &["image/jpg", "image/pjpeg"]),
    ("image/png", &["image/x-png", "image/apng"]),
    ("image/bmp", &["image/x-bmp", "image/x-ms-bmp"]),
    ("image/tiff", &["image/tif"]),
    ("image/heic", &["image/heif", "image/heic-sequence", "image/heif-sequence"]),
    ("image/vnd.microsoft.icon", &["image/x-icon", "image/ico"]),
    ("audio/mpeg", &["audio/mp3", "audio/x-mp3", "audio/mpeg3", "audio/x-mpeg"]),
    ("audio/mp4", &["audio/m4a", "audio/x-m4a", "audio/m4b"]),
    ("audio/aac", &["audio/x-aac"]),
    ("audio/wav", &["audio/x-wav", "audio/wave", "audio/vnd.wave"]),
    ("audio/flac", &["audio/x-flac"]),
    ("audio/aiff", &["audio/x-aiff"]),
    ("audio/midi", &["audio/mid", "audio/x-midi"]),
    ("audio/ogg", &["audio/opus", "audio/vorbis", "application/ogg"]),
    ("audio/webm", &[]),
    ("audio/x-matroska", &["audio/matroska"]),
    ("video/mp4", &["video/x-m4v", "video/m4v", "application/mp4"]),
    ("video/quicktime", &["video/mov"]),
    ("video/3gpp", &["video/3gp"]),
    ("video/3gpp2", &[]),
    ("video/ogg", &[]),
    ("video/mp2t", &["video/vnd.dlna.mpeg-tts"]),
    ("video/x-matroska", &["video/matroska", "video/mkv"]),
    ("video/x-msvideo", &["video/avi", "video/msvideo", "video/vnd.avi"]),
    ("video/x-ms-wmv", &["video/x-ms-asf"]),
    ("font/ttf", &["application/font-sfnt", "application/x-font-ttf", "font/sfnt"]),
    ("font/otf", &["application/x-font-otf"]),
    ("font/woff", &["application/font-woff"]),
    ("font/woff2", &["application/font-woff2"]),
    (PDF, &["application/x-pdf"]),
    (ZIP, &["application/x-zip-compressed", "application/x-zip"]),
    (EXE, &["application/x-msdownload", "application/x-dosexec"]),
    ("application/x-executable", &["application/x-elf"]),
    ("application/gzip", &["application/x-gzip"]),
    ("application/rtf", &["text/rtf"]),
    ("application/vnd.rar", &["application/x-rar-compressed", "application/x-rar"]),
    ("application/vnd.sqlite3", &["application/x-sqlite3"]),
    ("application/vnd.apache.parquet", &["application/x-parquet"]),
];

fn spellings(table: &'static [Spellings], mime: &str) -> Option<&'static Spellings> {
    table
        .iter()
        .find(|(ours, others)| *ours == mime || others.contains(&mime))
}

/// Our spelling of `mime`, if a table above has it.
pub(super) fn listed(mime: &str) -> Option<&'static str> {
    let (ours, _) = spellings(TEXT, mime).or_else(|| spellings(SIGNED, mime))?;
    Some(ours)
}

pub(super) fn canonical(mime: &str) -> &str {
    listed(mime).unwrap_or(mime)
}

/// Whether any text may be given this type on the word of its name.
pub(super) fn is_text(mime: &str) -> bool {
    let structured = mime.ends_with("+xml") || mime.ends_with("+json");
    mime.starts_with("text/")
        || (mime.starts_with("application/") && structured)
        || spellings(TEXT, mime).is_some()
}

/// Whether this kind of text also goes by a `text/…` name, as XML and YAML do.
pub(super) fn has_text_spelling(mime: &str) -> bool {
    spellings(TEXT, mime).is_some_and(|(_, others)| others.iter().any(|o| o.starts_with("text/")))
}

/// Whether every file of this type is recognised by its content.
pub(super) fn has_signature(mime: &str) -> bool {
    // `infer` files these under a signature, but they cover keys in any encoding, and anything.
    let loose = mime == UNKNOWN || mime == "application/x-x509-ca-cert";
    !loose
        && !is_text(mime)
        && (spellings(SIGNED, mime).is_some() || infer::is_mime_supported(mime))
}

/// Whether a browser runs the scripts in a file of this type.
pub(super) fn is_active(mime: &str) -> bool {
    mime == SVG || mime == HTML
}

/// The last extension of a file name, in lower case and without its dot.
pub(super) fn extension(name: &str) -> Option<String> {
    const LONGEST: usize = 16;
    let (_, extension) = name.rsplit_once('.')?;
    (1..=LONGEST)
        .contains(&extension.len())
        .then(|| extension.to_ascii_lowercase())
}

/// The type that an extension stands for.
pub(super) fn of_extension(extension: &str) -> Option<&'static str> {
    // The arms are where `mime_guess` is silent, or names something other than the content.
    let mime = match extension {
        "exe" | "dll" => EXE,
        "tgz" | "svgz" => "application/gzip",
        "zst" => "application/zstd",
        "jsonl" | "ndjson" => "application/x-ndjson",
        "ipynb" => "application/x-ipynb+json",
        "pem" => "application/x-pem-file",
        "py" => "text/x-python",
        "psd" => "image/vnd.adobe.photoshop",
        "dcm" => "application/dicom",
        "msi" => "application/x-msi",
        "otf" => "font/otf",
        // Each is shared by unrelated formats: `.ts` is video or TypeScript.
        "ts" | "mts" | "ai" | "raw" => return None,
        _ => mime_guess::from_ext(extension).first_raw()?,
    };
    (mime != UNKNOWN).then(|| canonical(mime))
}
