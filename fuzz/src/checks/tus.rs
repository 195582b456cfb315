//! Input: an `Upload-Metadata` value.

use http::HeaderValue;

use super::multipart::scan;
use crate::base::reject::Enforcement;
use crate::config::Policy;
use crate::inspect::multipart::boundary;
use crate::inspect::part::Parts;
use crate::store::resumable::form::Form;
use crate::stored::Stored;

const FILE: &[u8] = b"content";

/// What was judged and put in the manifest must be what a parser finds in the replayed form.
pub fn check(input: &[u8]) {
    let header = HeaderValue::from_bytes(input).ok();
    let metadata = header.as_ref().and_then(|value| value.to_str().ok());
    let Some(form) = metadata.and_then(|text| Form::parse(text).ok()) else {
        return;
    };
    let policy = Policy::default();
    let (mut parts, mut enforcement) = (Parts::new(&policy), Enforcement::new(false));
    form.begin(&mut parts, &mut enforcement).unwrap();
    parts.push(FILE, &mut enforcement).unwrap();
    let findings = parts.end(&mut enforcement).unwrap();
    let manifest = form.to_manifest(FILE.len() as u64, findings).unwrap();
    let stored = Stored::new(manifest, &[FILE.to_vec()]);

    let boundary = boundary(form.content_type().as_bytes()).unwrap().unwrap();
    let found = scan(&boundary, &stored.body, usize::MAX).unwrap();
    assert_eq!(found.len(), stored.parts.len());
    for ((head, content), (entry, expected)) in found.iter().zip(&stored.parts) {
        assert_eq!(content, expected);
        assert_eq!(entry["name"], head.name);
        let filename = head.file.as_ref().map(|file| file.safe.as_str());
        assert_eq!(entry["filename"].as_str(), filename);
        assert_eq!(entry["content_type"].as_str(), head.content_type.as_deref());
    }
}
