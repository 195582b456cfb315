//! Holds a file's names and its detected type against a route's lists.

use super::declared::container_of;
use super::{FileType, data, mime, zip};

/// Extensions of binary formats that text formats use too, as `.pub` is Publisher's and SSH's.
const ALSO_TEXT: &[&str] = &["bat", "dot", "mod", "msg", "pot", "pub"];

/// A route's `allow_types` and `allow_extensions`. `None` allows anything.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rules<'a> {
    /// In lower case; exact, or a whole class such as `image/*`.
    pub(crate) types: Option<&'a [String]>,
    /// In lower case, with the leading dot; may have several parts, as `.tar.gz` has.
    pub(crate) extensions: Option<&'a [String]>,
}

/// Why a file is refused. Displays as the rest of a sentence whose subject is the file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Mismatch {
    #[error("is {found}; this route allows {allowed}.")]
    Type {
        found: &'static str,
        allowed: String,
    },
    #[error(
        "is {found}, which can hold scripts and must be listed by name; this route allows {allowed}."
    )]
    ActiveType {
        found: &'static str,
        allowed: String,
    },
    #[error("does not have an allowed extension; this route allows {allowed}.")]
    Extension { allowed: String },
    #[error("has a name that frameworks read in different ways; give it a plain one.")]
    UnclearName,
    #[error("is {found}, which does not fit its extension .{extension}.")]
    Contradiction {
        found: &'static str,
        extension: String,
    },
}

impl Rules<'_> {
    /// Checks one name against the extension list.
    pub(crate) fn check_name(&self, name: &str) -> Result<(), Mismatch> {
        let Some(extensions) = self.extensions else {
            return Ok(());
        };
        let name = name.to_lowercase();
        // C libraries end a name at a NUL, and would see another extension.
        if !name.contains('\0') && extensions.iter().any(|listed| name.ends_with(listed)) {
            return Ok(());
        }
        Err(Mismatch::Extension {
            allowed: in_words(extensions),
        })
    }

    /// Checks the content of a file that goes by `names`; a raw body has none.
    pub(crate) fn check_content(&self, found: FileType, names: &[String]) -> Result<(), Mismatch> {
        let FileType {
            exact: found,
            rough,
        } = found;
        if let Some(types) = self.types
            && !allows(types, found)
            && !allows(types, rough)
        {
            return Err(wrong_type(found, types));
        }
        let Some(extensions) = self.extensions else {
            return Ok(());
        };
        let fits = |listed: &String| stands_for(listed, found) || stands_for(listed, rough);
        if names.is_empty() && !extensions.iter().any(fits) {
            return Err(Mismatch::Type {
                found,
                allowed: in_words(extensions),
            });
        }
        if self.types.is_none() {
            return Ok(());
        }
        names
            .iter()
            .filter_map(|name| mime::extension(name))
            .find(|extension| contradicts(extension, found) && contradicts(extension, rough))
            .map_or(Ok(()), |extension| {
                Err(Mismatch::Contradiction { found, extension })
            })
    }

    /// For a file whose name is unclear. `found` is `None` before its content is known.
    pub(crate) fn check_unclear(&self, found: Option<FileType>, size: u64) -> Result<(), Mismatch> {
        let rests_on_name = |found: FileType| {
            size == 0 || mime::is_text(found.exact) || container_of(found.exact).is_some()
        };
        match self.extensions.is_some()
            || (self.types.is_some() && found.is_some_and(rests_on_name))
        {
            true => Err(Mismatch::UnclearName),
            false => Ok(()),
        }
    }

    /// Refuses a file, known so far as `found`, if the type list has none of `candidates`.
    pub(super) fn rule_out(
        &self,
        found: &'static str,
        mut candidates: impl Iterator<Item = &'static str>,
    ) -> Option<Mismatch> {
        let types = self.types?;
        (!candidates.any(|kind| allows(types, kind))).then(|| wrong_type(found, types))
    }
}

fn allows(types: &[String], found: &str) -> bool {
    types.iter().any(|listed| match listed.strip_suffix('*') {
        Some(class) => !mime::is_active(found) && is_in_class(class, found),
        None => is_a(
            found,
            data::listed(listed).unwrap_or(mime::canonical(listed)),
        ),
    })
}

/// `class` is a pattern without its last `*`.
fn is_in_class(class: &str, found: &str) -> bool {
    class == "*/"
        || found.starts_with(class)
        || (class == "text/" && mime::has_text_spelling(found))
}

/// Whether `wanted` is `found`, or a wider name for it.
fn is_a(found: &str, wanted: &str) -> bool {
    // `mime_guess` keeps the capital in `macroEnabled`.
    found.eq_ignore_ascii_case(wanted)
        || match wanted {
            mime::JSON => found.ends_with("+json"),
            mime::XML => found.ends_with("+xml") && !mime::is_active(found),
            // Browsers declare these by extension, with or without a picture in them.
            "video/mp4" => found == "audio/mp4",
            "video/webm" => found == "audio/webm",
            _ => false,
        }
}

fn wrong_type(found: &'static str, types: &[String]) -> Mismatch {
    let allowed = in_words(types);
    let mut classes = types.iter().filter_map(|listed| listed.strip_suffix('*'));
    if classes.any(|class| is_in_class(class, found)) {
        Mismatch::ActiveType { found, allowed }
    } else {
        Mismatch::Type { found, allowed }
    }
}

fn in_words(list: &[String]) -> String {
    match list {
        [] => "no files".to_owned(),
        _ => list.join(", "),
    }
}

/// Whether content with no name could rightly be given the `listed` extension.
fn stands_for(listed: &str, found: &str) -> bool {
    let expected = mime::extension(listed).and_then(|last| mime::of_extension(&last));
    match expected {
        Some(expected) if is_a(found, expected) || container_of(expected) == Some(found) => true,
        _ if mime::is_active(found) => false,
        Some(mime::PLAIN) => mime::is_text(found),
        Some(expected) if mime::is_text(expected) => found == mime::PLAIN,
        Some(expected) if is_recognisable(expected) => false,
        _ => found == mime::UNKNOWN || found == mime::PLAIN,
    }
}

/// Whether a file with this extension is clearly passed off as something that it is not.
fn contradicts(extension: &str, found: &str) -> bool {
    let Some(expected) = mime::of_extension(extension) else {
        return false;
    };
    if is_a(found, expected) {
        false
    } else if mime::is_active(found) || mime::is_active(expected) {
        true
    } else if mime::is_text(expected) {
        !mime::is_text(found)
    } else if mime::is_text(found) && ALSO_TEXT.contains(&extension) {
        false
    } else {
        is_recognisable(expected) && !is_ordinary_mix_up(expected, found)
    }
}

/// Whether a real file of this type would have been detected as such.
fn is_recognisable(expected: &str) -> bool {
    mime::has_signature(expected) || zip::is_document(expected) || container_of(expected).is_some()
}

/// Phones, converters and export buttons do these every day.
fn is_ordinary_mix_up(expected: &str, found: &str) -> bool {
    let both = |test: fn(&str) -> bool| test(expected) && test(found);
    both(|kind| kind.starts_with("image/"))
        || both(|kind| kind.starts_with("audio/") || kind.starts_with("video/"))
        || match expected {
            mime::ZIP => zip::is_document(found),
            mime::XLS => found == mime::CSV || found == mime::XLSX,
            "application/msword" => found == "application/rtf" || found == mime::DOCX,
            _ => false,
        }
}
