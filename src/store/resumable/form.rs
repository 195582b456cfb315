//! The ordinary multipart form that a tus upload stands for. No I/O, no clock.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use bytes::Bytes;

use crate::base::id::Id;
use crate::base::reject::{Code, Enforcement, Rejection};
use crate::inspect::Piece;
use crate::inspect::multipart::{PartHead, disposition_filename};
use crate::inspect::part::{Findings, Parts};
use crate::store::manifest::Manifest;

/// The longest name or type. Parsers bound the headers of a part, and these go there.
const MAX_TEXT: usize = 1024;
/// What Uppy adds to the metadata unasked, the least useful first.
const UPPY_FIELDS: [&str; 3] = ["type", "name", "relativePath"];

/// The text fields, and then the file.
pub(crate) struct Form {
    boundary: Id,
    fields: Vec<(PartHead, Bytes)>,
    file: PartHead,
    disposition: String,
    is_from_uppy: bool,
}

impl Form {
    /// From `Upload-Metadata`.
    pub(crate) fn parse(metadata: &str) -> Result<Self, Rejection> {
        let mut pairs = pairs(metadata)?;
        let value = |key| pairs.iter().find(|pair| pair.0 == key).map(|pair| &pair.1);
        let is_from_uppy = [("name", "filename"), ("type", "filetype")]
            .into_iter()
            .all(|(own, copy)| value(own).is_some() && value(own) == value(copy));
        let mut take = |key: &str| {
            let index = pairs.iter().position(|(name, _)| *name == key)?;
            let value = String::from_utf8_lossy(&pairs.remove(index).1).into_owned();
            Some(value.replace(char::is_control, "")).filter(|value| !value.is_empty())
        };
        let name = quotable(&take("field").unwrap_or_else(|| "file".to_owned()));
        let path = take("filename").unwrap_or_default();
        let filename = path.rsplit(['/', '\\']).find(|piece| !piece.is_empty());
        let filename = quotable(filename.unwrap_or("upload"));
        let content_type = take("filetype").filter(|text| text.is_ascii());
        let content_type = content_type.unwrap_or_else(|| "application/octet-stream".to_owned());

        let keys = pairs.iter().map(|(key, _)| key.len());
        let mut sizes = keys.chain([name.len(), filename.len(), content_type.len()]);
        if sizes.any(|size| size > MAX_TEXT) {
            return Err(malformed("has a name or type of more than 1,024 bytes"));
        }
        let disposition = format!("form-data; name=\"{name}\"; filename=\"{filename}\"");
        let head = |key| PartHead {
            name: quotable(key),
            ..PartHead::default()
        };
        let fields = pairs.into_iter().map(|(key, value)| (head(key), value));
        Ok(Self {
            boundary: Id::random(),
            fields: fields.collect(),
            file: PartHead {
                name,
                content_type: Some(content_type),
                file: disposition_filename(disposition.as_bytes()),
                ..PartHead::default()
            },
            disposition,
            is_from_uppy,
        })
    }

    /// Leaves out as many of Uppy's own fields as it takes to stay within `max_fields`.
    pub(crate) fn shed_uppy_fields(&mut self, max_fields: u64) {
        for name in UPPY_FIELDS {
            if self.is_from_uppy && self.fields.len() as u64 > max_fields {
                self.fields.retain(|(head, _)| head.name != name);
            }
        }
    }

    pub(crate) fn content_type(&self) -> String {
        format!("multipart/form-data; boundary={}", self.boundary)
    }

    /// Judges all but the file's content, and leaves `parts` ready for that.
    pub(crate) fn begin(
        &self,
        parts: &mut Parts<'_>,
        enforcement: &mut Enforcement,
    ) -> Result<(), Rejection> {
        for (head, value) in &self.fields {
            parts.start(head, enforcement)?;
            parts.push(value, enforcement)?;
            parts.end(enforcement)?;
        }
        parts.start(&self.file, enforcement)
    }

    /// The manifest of the form, for a file of `size` bytes that is stored already.
    pub(crate) fn to_manifest(&self, size: u64, findings: Findings) -> Result<Manifest, Rejection> {
        let boundary = self.boundary;
        let mut manifest = Manifest::new(true);
        let framing = |text: String| Piece::Framing(text.into());
        let opening =
            |disposition: &str| format!("--{boundary}\r\nContent-Disposition: {disposition}\r\n");
        for (head, value) in self.fields.iter().cloned() {
            let opening = opening(&format!("form-data; name=\"{}\"", head.name));
            manifest.add(framing(opening + "\r\n"))?;
            manifest.add(Piece::Start(head))?;
            manifest.add(Piece::Content(value))?;
            manifest.add(framing("\r\n".to_owned()))?;
        }
        let content_type = self.file.content_type.as_deref().unwrap_or_default();
        let opening = opening(&self.disposition);
        manifest.add(framing(format!(
            "{opening}Content-Type: {content_type}\r\n\r\n"
        )))?;
        manifest.add(Piece::Start(self.file.clone()))?;
        manifest.add_stored(size);
        manifest.add(Piece::End(findings))?;
        manifest.add(framing(format!("\r\n--{boundary}--\r\n")))?;
        Ok(manifest)
    }
}

fn pairs(metadata: &str) -> Result<Vec<(&str, Bytes)>, Rejection> {
    let (mut pairs, mut keys) = (Vec::new(), std::collections::HashSet::new());
    let items = metadata.split(',').map(str::trim);
    for pair in items.filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once(' ').unwrap_or((pair, ""));
        if !key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(malformed("has a key that is not printable ASCII"));
        }
        if !keys.insert(key) {
            return Err(malformed("has the same key twice"));
        }
        let value = BASE64_STANDARD_NO_PAD.decode(value.trim_end_matches('='));
        let value = value.map_err(|_| malformed("has a value that is not Base64"))?;
        pairs.push((key, value.into()));
    }
    Ok(pairs)
}

/// Escapes quotes as browsers do, and backslashes, which parsers read in different ways.
fn quotable(text: &str) -> String {
    text.replace('"', "%22").replace('\\', "%5C")
}

fn malformed(reason: &str) -> Rejection {
    Code::BadRequest.because(format!("Upload-Metadata {reason}."))
}

#[cfg(test)]
mod tests {
    use base64::prelude::BASE64_STANDARD;
    use proptest::prelude::*;

    use super::*;
    use crate::inspect::multipart::{Event, Scanner, arbitrary};
    use crate::store::manifest::Segment;

    proptest! {
        #![proptest_config(arbitrary::config())]

        /// What was judged must be what the app's parser finds.
        #[test]
        fn no_metadata_changes_the_shape_of_the_form(
            values in prop::array::uniform4(r#"[a-c"\\/;=%\r\n\x00 .é]{0,12}"#),
            key in r#"[a-c"\\;=]{1,5}"#,
        ) {
            let keys = ["field", "filename", "filetype", &key];
            let pair = |(key, value)| format!("{key} {}", BASE64_STANDARD.encode(value));
            let metadata: Vec<_> = keys.iter().zip(&values).map(pair).collect();
            let form = Form::parse(&metadata.join(",")).unwrap();
            let names = |head: &PartHead| (head.name.clone(), head.file.clone());
            let judged = [names(&form.fields[0].0), names(&form.file)];

            let mut scanner = Scanner::new(form.boundary.as_str().as_bytes());
            let mut found = Vec::new();
            for segment in form.to_manifest(1, Findings::default()).unwrap().into_segments() {
                scanner.push(match segment {
                    Segment::Text(bytes) => bytes,
                    Segment::File(_) => "x".into(),
                });
                while let Some(event) = scanner.next_event().unwrap() {
                    if let Event::PartStart(head) = event {
                        found.push(names(&head));
                    }
                }
            }
            prop_assert_eq!(found, judged);
        }
    }
}
