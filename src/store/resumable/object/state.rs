//! An upload's `state.json` in the bucket: all that is known of it besides its bytes.
//!
//! Uploads outlive releases, so this format only ever gains keys that have defaults. Any other
//! change needs a new version and a migration. `docs/internals/stored-uploads.md` describes it.

use std::sync::Arc;

use bytes::Bytes;
use object_store::UpdateVersion;
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use super::sha256::Sha256;
use crate::base::id::Id;
use crate::base::reject::{Code, Rejection};
use crate::store::object::{Bucket, Multipart};
use crate::store::refusals::unavailable;
use crate::store::resumable::not_found;
use crate::store::resumable::record::{self, Record};

const VERSION: u32 = 1;
pub(super) const FOLDER: &str = "uploads";
pub(super) const FILE: &str = "state.json";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct State {
    version: u32,
    pub(super) record: Record,
    /// Grows with each write, so that no two versions have the same ETag.
    pub(super) revision: u64,
    pub(super) holder: Option<Holder>,
    /// Names the finished object. The upload's own id is too secret to stand in a manifest.
    pub(super) object: Id,
    pub(super) part_size: u64,
    /// The store's id for the parts, from the first one on.
    pub(super) multipart: Option<String>,
    pub(super) content: Content,
    /// Unix seconds. The app may be reading the object until then.
    pub(super) lent_until: u64,
    /// The body of the app's answer, in Base64.
    pub(super) answer_body: String,
    /// Nothing but this state is left.
    pub(super) is_cleared: bool,
}

/// The committed bytes: the parts and then the tails, or else the whole object.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Content {
    /// The store's names for them. All but a file's last have `part_size`.
    pub(super) parts: Vec<String>,
    /// Objects in the upload's folder, which together are less than a part.
    pub(super) tails: Vec<Tail>,
    pub(super) is_whole: bool,
    pub(super) sha256: Option<Sha256>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Tail {
    pub(super) name: Id,
    pub(super) size: u64,
}

/// The request that may change the upload.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Holder {
    pub(super) name: Id,
    /// Unix seconds.
    pub(super) seen: u64,
    /// While it delivers the upload: for so many seconds after `seen`, the endpoint may be running.
    pub(super) delivery: Option<u64>,
    /// Another request is waiting.
    pub(super) is_wanted: bool,
}

impl State {
    pub(super) fn new(record: Record, part_size: u64, is_hashed: bool) -> Self {
        Self {
            version: VERSION,
            record,
            revision: 0,
            holder: None,
            object: Id::random(),
            part_size,
            multipart: None,
            content: Content {
                sha256: is_hashed.then(Sha256::default),
                ..Content::default()
            },
            lent_until: 0,
            answer_body: String::new(),
            is_cleared: false,
        }
    }

    pub(super) fn parse(json: &[u8]) -> std::io::Result<Self> {
        record::check_version(json, VERSION)?;
        let state: Self = serde_json::from_slice(json)?;
        state.record.check_version()?;
        Ok(state)
    }

    pub(super) fn start_over(&mut self) {
        let sha256 = self.content.sha256.as_ref().map(|_| Sha256::default());
        self.content = Content {
            sha256,
            ..Content::default()
        };
        (self.record.offset, self.record.length_came_last) = (0, false);
    }

    /// Of the finished object.
    pub(super) fn key(&self, bucket: &Bucket) -> Path {
        bucket.key(self.object, 0)
    }

    /// None before the first part.
    pub(super) fn multipart(&self, bucket: &Arc<Bucket>) -> Option<Multipart> {
        Some(Multipart {
            bucket: bucket.clone(),
            key: self.key(bucket),
            id: self.multipart.clone()?,
            if_lost: Some(lost_bytes),
        })
    }

    /// When there is next something to remove, in Unix seconds.
    pub(super) fn due(&self) -> u64 {
        match self.record.answer.is_some() && !self.is_cleared {
            true => self.lent_until,
            false => self.lent_until.max(self.record.expires),
        }
    }
}

/// For bytes that have gone from the store, as they do under a lifecycle rule.
pub(super) fn lost_bytes() -> Rejection {
    let gone = Code::OffsetMismatch.because("The stored bytes are gone; send them again.");
    gone.cause("the object store no longer has an upload's bytes; see to its lifecycle rule")
}

/// Where one upload is.
#[derive(Clone)]
pub(super) struct Place {
    pub(super) bucket: Arc<Bucket>,
    pub(super) id: Id,
}

impl Place {
    pub(super) fn folder(&self) -> Path {
        self.bucket.folder(FOLDER).join(self.id.as_str())
    }

    pub(super) fn state(&self) -> Path {
        self.folder().join(FILE)
    }

    pub(super) fn tail(&self, tail: &Tail) -> Path {
        self.folder().join(format!("tail-{}", tail.name))
    }

    pub(super) async fn read_tail(&self, tail: &Tail) -> Result<Bytes, Rejection> {
        match self.bucket.get(&self.tail(tail)).await? {
            Some((bytes, _)) if bytes.len() as u64 == tail.size => Ok(bytes),
            _ => Err(lost_bytes()),
        }
    }

    /// None if there is no such upload.
    pub(super) async fn read(&self) -> Result<Option<(State, UpdateVersion)>, Rejection> {
        let Some((json, version)) = self.bucket.get(&self.state()).await? else {
            return Ok(None);
        };
        Ok(Some((State::parse(&json).map_err(unavailable)?, version)))
    }

    /// `not_found` if the upload has expired, too.
    pub(super) async fn read_live(&self) -> Result<(State, UpdateVersion), Rejection> {
        let stored = self.read().await?;
        let live = stored.filter(|(state, _)| !state.record.has_expired());
        live.ok_or_else(not_found)
    }

    /// None if the stored state is not the `expected` one.
    pub(super) async fn write(
        &self,
        state: &mut State,
        expected: Option<&UpdateVersion>,
    ) -> Result<Option<UpdateVersion>, Rejection> {
        state.revision += 1;
        let json = serde_json::to_vec(state).map_err(unavailable)?;
        self.bucket
            .put_if(&self.state(), json.into(), expected)
            .await
    }
}
