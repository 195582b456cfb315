//! Input: an answer of clamd, which also serves as the framing of a form.

use crate::clamd::reply::{Verdict, parse};
use crate::upload::scan::framing::has_transfer_encoding;

pub fn check(bytes: &[u8]) {
    let verdict = parse(bytes);
    assert_eq!(verdict == Ok(Verdict::Clean), bytes == b"stream: OK\0");
    if let Ok(Verdict::Infected(name) | Verdict::Unread(name)) = verdict {
        assert!(bytes.ends_with(b"\0") && !name.contains(char::is_control));
    }

    let header = b"content-transfer-encoding:";
    if has_transfer_encoding(bytes) {
        assert!(memchr::memmem::find(&bytes.to_ascii_lowercase(), header).is_some());
    }
    let around = [bytes, b"\r\n", header, b" base64\r\n", bytes];
    assert!(has_transfer_encoding(&around.concat()));
}
