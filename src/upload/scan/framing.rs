//! A look at the part headers of a form. No I/O, no clock.

use crate::inspect::multipart::is_plain_encoding;

/// Whether a part says that its content is encoded. Django undoes Base64, and would then have a
/// file that clamd has not seen.
pub(crate) fn has_transfer_encoding(framing: &[u8]) -> bool {
    const NAME: &[u8] = b"content-transfer-encoding:";
    framing
        .split(|&byte| byte == b'\n')
        .filter_map(|line| line.split_at_checked(NAME.len()))
        .any(|(name, value)| {
            name.eq_ignore_ascii_case(NAME) && !is_plain_encoding(value.trim_ascii())
        })
}
