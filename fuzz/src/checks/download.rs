//! Input: lines with a file's size, a link's path, its query and a file name; then header lines.

use std::time::{Duration, UNIX_EPOCH};

use http::HeaderMap;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use ring::hmac;

use crate::base::keys::Keys;
use crate::input::headers;
use crate::reply::download::conditions::{Selection, Version};
use crate::reply::download::link::verify;

const SECRET: &str = "secret";
const NOW: u64 = 1000;

pub fn check(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let lines: Vec<_> = text.splitn(5, '\n').collect();
    let [size, path, query, filename, head] = lines[..] else {
        return;
    };
    let number = size.parse().unwrap_or(10);
    check_conditions(number, &headers(head.as_bytes()));
    check_link(path, number, filename);
    check_altered_link(path, query);
}

fn check_conditions(size: u64, headers: &HeaderMap) {
    let version = Version::new(size, UNIX_EPOCH + Duration::from_secs(NOW));
    let selection = version.select(headers);
    let has = |name| headers.contains_key(name);
    assert!(match &selection {
        Selection::Whole => true,
        Selection::Part(part) => has("range") && part.start < part.end && part.end <= size,
        Selection::Unsatisfiable => has("range"),
        Selection::NotModified => has("if-none-match") || has("if-modified-since"),
        Selection::PreconditionFailed => has("if-match") || has("if-unmodified-since"),
    });
    let range = headers.get("range").and_then(|value| value.to_str().ok());
    if let (Selection::Part(part), Some(range)) = (selection, range) {
        let (first, last) = range["bytes=".len()..].split_once('-').unwrap();
        let number = |text: &str| text.trim().parse::<u64>().ok();
        let expected = match (number(first), number(last)) {
            (Some(first), Some(last)) => first..last.min(size - 1) + 1,
            (Some(first), None) => first..size,
            (None, count) => size - count.unwrap().min(size)..size,
        };
        assert_eq!(part, expected);
    }
}

/// Any link that the app signs works until it expires.
fn check_link(path: &str, expires: u64, filename: &str) {
    let signature = sign(path, expires, filename);
    let encoded = utf8_percent_encode(filename, NON_ALPHANUMERIC);
    let query = format!("expires={expires}&filename={encoded}&signature={signature}");
    let link = verify(&Keys::new([SECRET]), path, &query, NOW).ok();
    assert_eq!(
        link.map(|link| (link.seconds_left, link.filename.unwrap_or_default())),
        (expires.checked_sub(NOW)).map(|left| (left, filename.to_owned())),
    );
}

/// Whatever stands beside a signature, it grants only what was signed.
fn check_altered_link(path: &str, query: &str) {
    let query = format!("{query}&signature={}", sign("/m/a", 2000, "b.txt"));
    if let Ok(link) = verify(&Keys::new([SECRET]), path, &query, NOW) {
        let granted = (path, NOW + link.seconds_left, link.filename.as_deref());
        assert_eq!(granted, ("/m/a", 2000, Some("b.txt")));
    }
}

fn sign(path: &str, expires: u64, filename: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, SECRET.as_bytes());
    let message = format!("spoolgate-link:v1\n{expires}\n{path}\n{filename}");
    hex::encode(hmac::sign(&key, message.as_bytes()))
}
