//! Input: a byte that picks a route of `inspector.toml`, header lines, an empty line, and a body.

use std::sync::LazyLock;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::HeaderMap;
use percent_encoding::percent_decode;
use ring::digest::{SHA256, digest};

use super::multipart::scan;
use crate::base::reject::{Code, Rejection};
use crate::config::{Config, Mode, Policy};
use crate::input::{chunk_sizes, cut, headers, load};
use crate::inspect::{Inspector, form_boundary};
use crate::store::manifest::{Manifest, Write};
use crate::stored::Stored;

static CONFIG: LazyLock<Config> = LazyLock::new(|| load(include_bytes!("inspector.toml")).unwrap());

pub fn check(input: &[u8]) {
    let Some((&choice, request)) = input.split_first() else {
        return;
    };
    let policy = &CONFIG.routes[usize::from(choice) % CONFIG.routes.len()].policy;
    let (head, body) = cut(request, b"\n\n");
    let headers = headers(head);

    // Which of several broken limits is named may depend on the chunks; the verdict may not.
    let whole = receive(policy, &headers, body, usize::MAX).ok();
    for size in chunk_sizes(input) {
        let split = receive(policy, &headers, body, size).ok();
        assert_eq!(split, whole, "chunks of {size}");
    }

    let lenient = Policy {
        enforce: false,
        ..policy.clone()
    };
    let watched = receive(&lenient, &headers, body, usize::MAX);
    let is_clean = watched.is_ok_and(|received| received.waived.is_empty());
    assert_eq!(is_clean, whole.is_some(), "enforce = false judges alike");

    if whole.is_some() {
        check_limits(policy, &headers, body);
        if policy.checksum {
            check_digest(policy, headers, body);
        }
    }
}

#[derive(Debug, PartialEq)]
struct Received {
    stored: Option<Stored>,
    waived: Vec<Code>,
}

/// Drives an inspector as the gateway does. Only a body that comes whole has a declared length.
fn receive(
    policy: &Policy,
    headers: &HeaderMap,
    body: &[u8],
    chunk_size: usize,
) -> Result<Received, Rejection> {
    let mut inspector = Inspector::new(policy, policy.max_body, headers)?;
    if chunk_size >= body.len() {
        inspector.expect(body.len() as u64)?;
    }
    for mut chunk in body.chunks(chunk_size) {
        inspector.push(&Bytes::copy_from_slice(chunk))?;
        while inspector.decode_some(&mut chunk)? {}
    }
    inspector.finish()?;

    let mut manifest = Manifest::new(inspector.is_multipart());
    let mut files = Vec::new();
    for piece in inspector.pieces() {
        match manifest.add(piece)? {
            Some(Write::NextFile) => files.push(Vec::new()),
            Some(Write::Data(bytes)) => files.last_mut().unwrap().extend_from_slice(&bytes),
            None => {}
        }
    }
    let stored = (policy.mode == Mode::Spool).then(|| Stored::new(manifest, &files));
    assert!(stored.as_ref().is_none_or(|stored| stored.body == body));
    let waived = inspector.enforcement.take_waived();
    let waived = waived.iter().map(|rejection| rejection.code).collect();
    Ok(Received { stored, waived })
}

/// Measures an accepted body again, all at once.
fn check_limits(policy: &Policy, headers: &HeaderMap, body: &[u8]) {
    assert!(policy.max_body.allows(body.len() as u64));
    let Some(content_type) = headers.get("content-type").filter(|_| policy.parses_forms) else {
        return;
    };
    let (mut files, mut fields) = (Vec::new(), Vec::new());
    if let Some(boundary) = form_boundary(headers, policy).unwrap() {
        for (head, content) in scan(&boundary, body, usize::MAX).unwrap() {
            match head.file {
                Some(file) if !file.seen.is_empty() || !content.is_empty() => &mut files,
                _ => &mut fields,
            }
            .push(content.len() as u64);
        }
    } else if content_type == "application/x-www-form-urlencoded" && policy.limits_fields {
        let pairs = body.split(|&byte| byte == b'&');
        for pair in pairs.filter(|pair| !pair.is_empty()) {
            fields.push(percent_decode(cut(pair, b"=").1).count() as u64);
        }
    }
    assert!(files.len() as u64 <= policy.max_files);
    assert!(fields.len() as u64 <= policy.max_fields);
    assert!(files.iter().all(|&size| policy.max_file.allows(size)));
    assert!(fields.iter().all(|&size| policy.max_field.allows(size)));
}

/// An accepted body passes with its own digest, and not with another.
fn check_digest(policy: &Policy, mut headers: HeaderMap, body: &[u8]) {
    let mut refusal = |digested: &[u8]| {
        let hash = BASE64_STANDARD.encode(digest(&SHA256, digested));
        let value = format!("sha-256=:{hash}:").parse().unwrap();
        headers.insert("content-digest", value);
        let outcome = receive(policy, &headers, body, usize::MAX);
        outcome.err().map(|rejection| rejection.code)
    };
    assert_eq!(refusal(body), None);
    assert_eq!(refusal(&[body, b"x"].concat()), Some(Code::DigestMismatch));
}
