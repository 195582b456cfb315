//! Reads an object back for a replay, and goes on where a connection broke.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt, future};
use object_store::path::Path;
use object_store::{GetOptions, GetResult, ObjectStoreExt};

use super::bucket::Bucket;
use super::failure::{Failure, Kind};
use crate::base::reject::Rejection;
use crate::store::files::Chunks;

type Body = BoxStream<'static, object_store::Result<Bytes>>;

#[derive(Clone)]
struct Reading {
    bucket: Arc<Bucket>,
    key: Path,
    size: u64,
    position: u64,
    /// From the first answer.
    etag: Option<String>,
}

impl Bucket {
    /// `range` ends where the object does.
    pub(crate) fn read(self: &Arc<Self>, key: Path, range: Range<u64>) -> Chunks {
        let reading = Reading {
            bucket: self.clone(),
            key,
            size: range.end,
            position: range.start,
            etag: None,
        };
        let no_body: Body = stream::empty().boxed();
        stream::try_unfold((reading, no_body), |(mut reading, mut body)| async move {
            while reading.position < reading.size {
                if let Some(Ok(chunk)) = body.next().await {
                    reading.position += chunk.len() as u64;
                    return Ok(Some((chunk, (reading, body))));
                }
                (reading.etag, body) = reading.bucket.spawn(reading.clone().open()).await?;
            }
            Ok(None)
        })
        .boxed()
    }
}

impl Reading {
    /// The object's ETag, and its bytes from the position on.
    async fn open(self) -> Result<(Option<String>, Body), Rejection> {
        self.bucket.call("get", || true, || self.try_open()).await
    }

    async fn try_open(&self) -> Result<(Option<String>, Body), Failure> {
        let object = self.get().await?;
        let etag = object.meta.e_tag.clone();
        if object.meta.size != self.size || (self.etag.is_some() && etag != self.etag) {
            return Err(Failure::new(Kind::Lasting, "the object has changed"));
        }
        let known = self.position.saturating_sub(object.range.start);
        let mut body = skip(object.into_stream(), known);
        // A try succeeds only with a new byte, or a store that always breaks off is asked forever.
        match body.try_next().await? {
            Some(first) => Ok((etag, stream::iter([Ok(first)]).chain(body).boxed())),
            None => Err(Failure::new(Kind::Passing, "the answer was cut short")),
        }
    }

    /// Falls back on the whole object, since not every store answers a range as it should.
    async fn get(&self) -> Result<GetResult, Failure> {
        let client = &self.bucket.clients.patient;
        if self.position > 0 {
            let rest = GetOptions::new().with_range(Some(self.position..));
            let answer = client.get_opts(&self.key, rest).await;
            match answer.map_err(Failure::from) {
                Err(failure) if matches!(failure.kind, Kind::Lasting | Kind::Unsupported) => {}
                outcome => return outcome,
            }
        }
        Ok(client.get(&self.key).await?)
    }
}

fn skip(body: Body, mut count: u64) -> Body {
    let trim = move |chunk: Bytes| {
        let skipped = count.min(chunk.len() as u64);
        count -= skipped;
        chunk.slice(skipped as usize..)
    };
    body.map_ok(trim)
        .try_filter(|chunk| future::ready(!chunk.is_empty()))
        .boxed()
}
