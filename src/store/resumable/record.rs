//! `state.json`: all that is known of an upload besides its bytes.
//!
//! Uploads outlive releases, so this format only ever gains keys that have defaults. Any other
//! change needs a new version and a migration. `docs/internals/stored-uploads.md` describes it.

use std::io;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::base::time::unix_time;

const VERSION: u32 = 1;
/// A release that knows no pieces would deliver one as a whole file, so it must not open them.
const PIECE_VERSION: u32 = 2;
pub(crate) const PIECE: &str = "partial";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    version: u32,
    /// The name of the route when the upload was made, for metrics.
    pub(super) route: String,
    /// The name of the host that it was made on. The first two releases did not keep it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) host: Option<String>,
    /// The path and query of the endpoint.
    pub(crate) target: String,
    /// `Upload-Metadata` as it was sent.
    pub(crate) metadata: String,
    pub(crate) length: Option<u64>,
    /// The length was deferred, and came only after the last byte.
    pub(crate) length_came_last: bool,
    /// The bytes that are safely on disk. The file may be longer.
    pub(crate) offset: u64,
    /// With all bytes in: the file's time of change, in Unix seconds. The app gets a hard link, and
    /// this shows whether it has written through it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) sealed: Option<u64>,
    /// `Upload-Concat` as it was sent: for a piece, and for a file that was joined from pieces.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) concat: Option<String>,
    /// Unix seconds.
    pub(crate) expires: u64,
    /// The app's last word. With it the bytes are gone.
    pub(crate) answer: Option<Answer>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(String, String)>,
    /// False if the body was too large to keep, or broke off.
    pub(crate) has_body: bool,
}

impl Record {
    pub(crate) fn new(
        route: &str,
        target: &str,
        metadata: &str,
        length: Option<u64>,
        keep_for: Duration,
    ) -> Self {
        let mut record = Self {
            version: VERSION,
            route: route.to_owned(),
            host: None,
            target: target.to_owned(),
            metadata: metadata.to_owned(),
            length,
            length_came_last: false,
            offset: 0,
            sealed: None,
            concat: None,
            expires: 0,
            answer: None,
        };
        record.keep_for(keep_for);
        record
    }

    pub(crate) fn with_concat(mut self, concat: Option<&str>) -> Self {
        self.concat = concat.map(str::to_owned);
        if self.is_piece() {
            self.version = PIECE_VERSION;
        }
        self
    }

    /// A piece is part of a file. It is never judged by its type, and never delivered.
    pub(crate) fn is_piece(&self) -> bool {
        self.concat.as_deref() == Some(PIECE)
    }

    pub(crate) fn is_joined(&self) -> bool {
        self.concat.is_some() && !self.is_piece()
    }

    pub(crate) fn awaits_delivery(&self) -> bool {
        self.has_all_bytes() && self.answer.is_none() && !self.is_piece()
    }

    /// Enters the committed bytes, and a `length` that has only now been declared.
    pub(super) fn advance(&mut self, offset: u64, length: Option<u64>) {
        if self.length.is_none() {
            (self.length, self.length_came_last) = (length, length == Some(self.offset));
        }
        self.offset = offset;
    }

    pub(super) fn keep_for(&mut self, time: Duration) {
        self.expires = unix_time(SystemTime::now() + time);
    }

    pub(super) fn has_expired(&self) -> bool {
        self.expires < unix_time(SystemTime::now())
    }

    pub(crate) fn has_all_bytes(&self) -> bool {
        self.length == Some(self.offset)
    }

    pub(crate) fn is_accepted(&self) -> bool {
        matches!(&self.answer, Some(answer) if answer.status < 400)
    }

    /// Whether the client is told that nothing is missing.
    pub(crate) fn is_finished(&self) -> bool {
        self.has_all_bytes() && (self.is_accepted() || self.is_piece())
    }

    pub(super) fn stored(&self) -> u64 {
        if self.answer.is_some() {
            0
        } else {
            self.offset
        }
    }

    /// The offset and length to tell a client. It takes their being equal for success, so until the
    /// app has accepted the upload, the last thing that the client sent counts as still missing.
    pub(crate) fn progress(&self) -> (u64, Option<u64>) {
        if !self.has_all_bytes() || self.is_finished() {
            (self.offset, self.length)
        } else if self.length_came_last || self.offset == 0 {
            (self.offset, None)
        } else {
            (self.offset - 1, self.length)
        }
    }

    pub(super) fn parse(json: &[u8]) -> io::Result<Self> {
        check_version(json, PIECE_VERSION)?;
        Ok(serde_json::from_slice(json)?)
    }

    pub(super) fn check_version(&self) -> io::Result<()> {
        known(self.version, PIECE_VERSION)
    }
}

/// Comes before the rest of a document is read, which a later version may have changed.
pub(super) fn check_version(json: &[u8], latest: u32) -> io::Result<()> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    known(serde_json::from_slice::<Versioned>(json)?.version, latest)
}

fn known(version: u32, latest: u32) -> io::Result<()> {
    if (1..=latest).contains(&version) {
        return Ok(());
    }
    let later = format!("its state has version {version}, which needs a later release");
    Err(io::Error::other(later))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(offset: u64, length: Option<u64>) -> Record {
        let record = Record::new("r", "/", "", length, Duration::ZERO);
        Record { offset, ..record }
    }

    #[test]
    fn only_an_accepted_upload_looks_done() {
        let answered = |status| Record {
            answer: Some(Answer {
                status,
                headers: Vec::new(),
                has_body: true,
            }),
            ..record(10, Some(10))
        };
        assert_eq!(record(4, Some(10)).progress(), (4, Some(10)));
        assert_eq!(record(10, Some(10)).progress(), (9, Some(10)));
        assert_eq!(record(0, Some(0)).progress(), (0, None));
        assert_eq!(answered(422).progress(), (9, Some(10)));
        assert_eq!(answered(201).progress(), (10, Some(10)));
    }

    #[test]
    fn a_later_version_is_not_misread() {
        let later = Record {
            version: 3,
            ..record(0, None)
        };
        let error = Record::parse(&serde_json::to_vec(&later).unwrap()).unwrap_err();
        assert!(error.to_string().contains("version 3"));
    }
}
