use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::config::{Limit, Mode, Policy};
use crate::inspect::Inspector;
use crate::inspect::multipart::arbitrary;

/// Takes a body apart as a spool route does, with the files in memory.
fn record(
    boundary: &[u8],
    body: &[u8],
    step: usize,
) -> Result<(Manifest, Vec<Vec<u8>>), Rejection> {
    let policy = Policy {
        mode: Mode::Spool,
        parses_forms: true,
        max_field: Limit::UNLIMITED,
        max_fields: u64::MAX,
        ..Policy::default()
    };
    let content_type = [b"multipart/form-data; boundary=\"", boundary, b"\""].concat();
    let headers = [(http::header::CONTENT_TYPE, content_type.try_into().unwrap())];
    let mut inspector = Inspector::new(&policy, Limit::UNLIMITED, &headers.into_iter().collect())?;
    for chunk in body.chunks(step) {
        inspector.push(&Bytes::copy_from_slice(chunk))?;
    }
    inspector.finish()?;

    let (mut manifest, mut files) = (Manifest::new(true), Vec::<Vec<u8>>::new());
    for piece in inspector.pieces() {
        match manifest.add(piece)? {
            Some(Write::NextFile) => files.push(Vec::new()),
            Some(Write::Data(bytes)) => files.last_mut().unwrap().extend(bytes),
            None => {}
        }
    }
    Ok((manifest, files))
}

/// Rebuilds the body from the JSON alone, as an app in any language would.
fn rebuild(manifest: &Manifest, files: &[Vec<u8>]) -> Vec<u8> {
    let subject = Subject {
        expires: 0,
        method: "POST",
        target: "/",
        content_type: None,
    };
    let locate = |n: usize| Location::Disk {
        path: n.to_string(),
    };
    let locations = (0..manifest.files()).map(locate).collect();
    let json = manifest.to_json(Id::random(), subject, locations);
    let document: Value = serde_json::from_slice(&json).unwrap();
    let decode = |value: &Value| BASE64_STANDARD.decode(value.as_str().unwrap()).unwrap();

    let mut body = Vec::new();
    for part in document["parts"].as_array().unwrap() {
        body.extend(decode(&part["head"]));
        body.extend(match (part["path"].as_str(), part["value"].as_str()) {
            (Some(path), _) => files[path.parse::<usize>().unwrap()].clone(),
            (_, Some(value)) => value.into(),
            _ => decode(&part["value_base64"]),
        });
    }
    body.extend(decode(&document["tail"]));
    assert_eq!(document["size"], body.len());
    body
}

proptest! {
    #![proptest_config(arbitrary::config())]

    #[test]
    fn a_manifest_rebuilds_the_exact_bytes((boundary, body) in arbitrary::body(), step in 1..200usize) {
        let (manifest, files) = record(&boundary, &body, step).unwrap();
        prop_assert_eq!(&rebuild(&manifest, &files), &body);

        let replayed = manifest.into_segments().into_iter().flat_map(|segment| match segment {
            Segment::Text(bytes) => bytes.to_vec(),
            Segment::File(n) => files[n].clone(),
        });
        prop_assert_eq!(replayed.collect::<Vec<_>>(), body);
    }
}

#[test]
fn text_is_bounded_by_what_it_takes_in_json() {
    let form = |value: &[u8]| {
        let head = b"--b\r\nContent-Disposition: form-data; name=a\r\n\r\n";
        let body = [head, value, b"\r\n--b--"].concat();
        record(b"b", &body, 1 << 16).err().map(|r| r.code)
    };
    assert_eq!(form(&vec![b'x'; 3 << 20]), None);
    assert_eq!(form(&vec![0; 3 << 20]), Some(Code::FieldTooLarge));
}
