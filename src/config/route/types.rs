//! What each type of path parameter takes, as regexes.

pub(super) const STR: &str = "[^/]+";
pub(super) const PATH: &str = ".*";

/// Python's numbers may have white space around them, and digits of any script.
const SPACE: &str = r"[\s\x1c-\x1f]*";
const EXPONENT: &str = r"[eE][-+_]*\d[\d_]*";
const DECIMAL: &str = r"(?:\d[\d_]*(?:\.[\d_]*)?|\._*\d[\d_]*)";
/// `uuid.UUID` drops these wherever they stand, and reads the 32 characters left with `int`.
const UUID_FILLER: &str = r"(?:[-{}]|urn:|u(?:urn:)*u(?:urn:)*i(?:urn:)*d(?:urn:)*:)*";

/// All that some framework, or Pydantic, takes for the type. None for an unknown type.
pub(super) fn widest(kind: &str) -> Option<String> {
    Some(match kind {
        "str" => STR.to_owned(),
        "path" => PATH.to_owned(),
        // Pydantic drops leading zeros before it looks for a sign.
        "int" => format!(
            r"{SPACE}[-+_]*(?:(?:0[0_]*[-+][-+_]*)?\d[\d_]*(?:\.[0_]*)?|{DECIMAL}{EXPONENT}){SPACE}"
        ),
        "float" => format!(
            "{SPACE}[-+_]*(?:{DECIMAL}(?:{EXPONENT})?|(?i:n_*a_*n|i_*n_*f(?:_*i_*n_*i_*t_*y)?)){SPACE}"
        ),
        "uuid" => format!(r"(?:{UUID_FILLER}[\da-fA-FxX_+\s\x1c-\x1f]){{32}}{UUID_FILLER}"),
        _ => return None,
    })
}

/// What every framework's router takes for the type. Any other value may pass on to a later endpoint.
pub(super) fn usual(kind: &str) -> &'static str {
    match kind {
        "path" => PATH,
        // Django passes over a number that is too long for `int`.
        "int" => "[0-9]{1,640}",
        "float" => r"[0-9]+\.[0-9]+",
        "uuid" => "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}",
        _ => STR,
    }
}
