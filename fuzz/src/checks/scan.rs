//! Input: an answer of clamd.

use crate::deliver::clamd::reply::{Verdict, parse};

pub fn check(bytes: &[u8]) {
    let verdict = parse(bytes);
    assert_eq!(verdict == Ok(Verdict::Clean), bytes == b"stream: OK\0");
    if let Ok(Verdict::Infected(name) | Verdict::Unread(name)) = verdict {
        assert!(bytes.ends_with(b"\0") && !name.contains(char::is_control));
    }
}
