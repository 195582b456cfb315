//! What a spool route keeps of a body, read as an app would read it.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ring::digest::{SHA256, digest};
use serde_json::Value;

use crate::base::id::Id;
use crate::store::manifest::{Manifest, Segment, Subject};

#[derive(Debug, PartialEq)]
pub(crate) struct Stored {
    /// The manifest's entry for each part, with the part's content.
    pub(crate) parts: Vec<(Value, Vec<u8>)>,
    pub(crate) body: Vec<u8>,
}

impl Stored {
    /// Rebuilds the body from the JSON, and checks that the gateway's own replay is the same.
    pub(crate) fn new(manifest: Manifest, files: &[Vec<u8>]) -> Self {
        let subject = Subject {
            expires: 0,
            method: "POST",
            target: "/",
            content_type: None,
        };
        let json = manifest.to_json(Id::random(), subject, Vec::new());
        let document: Value = serde_json::from_slice(&json).unwrap();
        let decode = |text: &Value| BASE64_STANDARD.decode(text.as_str().unwrap()).unwrap();

        let (mut parts, mut body, mut unused) = (Vec::new(), Vec::new(), files.iter());
        for part in document["parts"].as_array().unwrap() {
            let content = match (part["value"].as_str(), part.get("value_base64")) {
                (Some(text), _) => text.into(),
                (None, Some(encoded)) => decode(encoded),
                (None, None) => {
                    let file = unused.next().unwrap();
                    assert_eq!(part["size"], file.len());
                    if let Some(hash) = part.get("sha256") {
                        assert_eq!(*hash, hex::encode(digest(&SHA256, file)));
                    }
                    file.clone()
                }
            };
            body.extend(decode(&part["head"]));
            body.extend(&content);
            parts.push((part.clone(), content));
        }
        body.extend(decode(&document["tail"]));
        assert_eq!(unused.next(), None);
        assert_eq!(document["size"], body.len());

        let bytes = |segment| match segment {
            Segment::Text(text) => text.to_vec(),
            Segment::File(index) => files[index].clone(),
        };
        let segments = manifest.into_segments().into_iter();
        assert_eq!(segments.map(bytes).collect::<Vec<_>>().concat(), body);
        Self { parts, body }
    }
}
