//! Which entries of `allow_types` some file's content can match.

use super::{data, declared, magic, mime, zip};

/// Types with a signature that no table lists.
const OTHERS: &[&str] = &[
    mime::UNKNOWN,
    mime::AC3,
    mime::EAC3,
    "application/x-x509-ca-cert",
    "image/x-canon-cr3",
];

/// `listed` is in lower case. An empty file, which is whatever it claims to be, does not count.
pub(crate) fn can_be_detected(listed: &str) -> bool {
    if let Some(class) = listed.strip_suffix("/*") {
        return !matches!(class, "haptics" | "model" | "multipart");
    }
    let wanted = mime::canonical(listed);
    OTHERS.contains(&wanted)
        || mime::listed(wanted).is_some()
        || data::listed(wanted).is_some()
        || mime::has_signature(wanted)
        || magic::has_prefix_for(wanted)
        || zip::is_document(wanted)
        || declared::is_variant(wanted)
        || (mime::is_text(wanted) && has_extension(wanted))
}

/// Text is given its kind by its name.
fn has_extension(wanted: &str) -> bool {
    let extensions = mime_guess::get_mime_extensions_str(wanted).unwrap_or_default();
    let mut kinds = extensions.iter().filter_map(|it| mime::of_extension(it));
    kinds.any(|kind| kind.eq_ignore_ascii_case(wanted))
}
