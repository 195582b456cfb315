//! What the client says a file is, and the little that is taken on its word.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::mime;

/// Formats that differ from their container only on the inside, by extension.
#[rustfmt::skip]
const VARIANTS: &[(&str, &[&str])] = &[
    (mime::OLE, &["doc", "xls", "ppt", "msg", "msi", "vsd", "pub"]),
    (mime::DOCX, &["docm", "dotx", "dotm"]),
    (mime::XLSX, &["xlsm", "xlsb", "xltx", "xltm"]),
    (mime::PPTX, &["pptm", "ppsx", "ppsm", "potx", "potm"]),
    (mime::ZIP, &["jar", "apk", "kmz"]),
    ("image/tiff", &["dng", "nef", "arw", "pef"]),
    ("video/x-ms-wmv", &["wma"]),
];

/// The types that a file's name and its `Content-Type` stand for.
#[derive(Debug)]
pub(super) struct DeclaredType {
    named: Option<&'static str>,
    declared: Option<&'static str>,
    is_netcdf: bool,
}

impl DeclaredType {
    pub(super) fn new(name: Option<&str>, declared_type: Option<&str>) -> Self {
        let extension = name.and_then(mime::extension);
        Self {
            named: extension.as_deref().and_then(mime::of_extension),
            declared: declared_type.and_then(parse_declared),
            is_netcdf: matches!(extension.as_deref(), Some("nc" | "nc4" | "cdf"))
                || declared_type.is_some_and(|it| it.contains("netcdf")),
        }
    }

    /// The name comes first: it stays with the file, and browsers derive the type from it.
    pub(super) fn at_its_word(&self) -> &'static str {
        self.named.or(self.declared).unwrap_or(mime::UNKNOWN)
    }

    /// The kind of text that the file claims to be, if it claims to be text.
    pub(super) fn text_kind(&self) -> Option<&'static str> {
        let telling = |named: &&str| mime::is_text(named) || mime::has_signature(named);
        match self.named.filter(telling).or(self.declared)? {
            // Windows declares CSV as Excel's.
            mime::XLS => Some(mime::CSV),
            claimed => mime::is_text(claimed).then_some(claimed),
        }
    }

    pub(super) fn is_audio(&self) -> bool {
        [self.named, self.declared]
            .iter()
            .flatten()
            .any(|claimed| claimed.starts_with("audio/"))
    }

    pub(super) fn is_netcdf(&self) -> bool {
        self.is_netcdf
    }

    /// The variant of `container` that the file claims to be, or else `container`.
    pub(super) fn narrow(&self, container: &'static str) -> &'static str {
        let claimed = self.at_its_word();
        if container_of(claimed) == Some(container) {
            claimed
        } else {
            container
        }
    }
}

/// The type whose signature files of type `variant` carry.
pub(super) fn container_of(variant: &str) -> Option<&'static str> {
    static CONTAINERS: LazyLock<HashMap<&str, &str>> = LazyLock::new(|| {
        let variants_of = |(container, extensions): &(_, &'static [&str])| {
            let (container, types) = (*container, extensions.iter().copied());
            (types.filter_map(mime::of_extension)).map(move |variant| (variant, container))
        };
        // Reversed, so that the first container of a type is the one that stays.
        VARIANTS.iter().rev().flat_map(variants_of).collect()
    });
    CONTAINERS.get(variant).copied()
}

/// Whether `mime`, in any case, is a type that a file is given on its word.
pub(super) fn is_variant(mime: &str) -> bool {
    let extensions = VARIANTS.iter().flat_map(|(_, extensions)| *extensions);
    let mut variants = extensions.filter_map(|it| mime::of_extension(it));
    variants.any(|variant| variant.eq_ignore_ascii_case(mime))
}

/// Maps a `Content-Type` to a type that we know, so that no client's text is ever reported.
fn parse_declared(header: &str) -> Option<&'static str> {
    let essence = header.split(';').next()?.trim().to_ascii_lowercase();
    // The most common by far, and it names no type.
    if essence == mime::UNKNOWN {
        return None;
    }
    let (_, subtype) = essence.split_once('/')?;
    let documents = [
        "docx", "xlsx", "pptx", "doc", "xls", "ppt", "odt", "ods", "odp", "epub",
    ];
    mime::listed(&essence)
        .or_else(|| {
            std::iter::once(subtype)
                .chain(documents)
                .filter_map(mime::of_extension)
                .find(|known| *known == essence)
        })
        .or_else(|| subtype.ends_with("+json").then_some(mime::JSON))
        .or_else(|| subtype.ends_with("+xml").then_some(mime::XML))
}
