//! A look at the part headers of a form. No I/O, no clock.

/// Whether a part says that its content is encoded. Django undoes Base64, and would then have a
/// file that clamd has not seen.
pub(crate) fn has_transfer_encoding(framing: &[u8]) -> bool {
    const NAME: &[u8] = b"content-transfer-encoding:";
    const PLAIN: [&[u8]; 4] = [b"", b"7bit", b"8bit", b"binary"];
    let is_plain = |value: &[u8]| PLAIN.iter().any(|it| value.eq_ignore_ascii_case(it));
    framing
        .split(|&byte| byte == b'\n')
        .filter_map(|line| line.split_at_checked(NAME.len()))
        .any(|(name, value)| name.eq_ignore_ascii_case(NAME) && !is_plain(value.trim_ascii()))
}
