//! Removes from the bucket what has expired, whichever gateway put it there.

use std::collections::HashMap;
use std::sync::Arc;

use object_store::ObjectMeta;
use object_store::path::Path;

use super::lease::{Held, Lease, now};
use super::state::{FILE, FOLDER, Place, State};
use crate::base::id::Id;
use crate::base::reject::Rejection;
use crate::store::object::Bucket;
use crate::telemetry::metrics::{METRICS, UploadEvent};

/// In seconds. An object with no state beside it is left this long, as it may be in use.
const STRAY_AGE: i64 = 60;

/// Remembers when each state is due, so that one that has not changed is not read again.
#[derive(Default)]
pub(crate) struct Sweeper(HashMap<Id, (Option<String>, u64)>);

impl Sweeper {
    pub(super) async fn sweep(&mut self, bucket: &Arc<Bucket>) -> Result<(), Rejection> {
        let mut folders: HashMap<Id, Vec<ObjectMeta>> = HashMap::new();
        for object in bucket.list(&bucket.folder(FOLDER)).await? {
            let folder = object.location.parts().rev().nth(1);
            if let Some(id) = folder.and_then(|name| Id::parse(name.as_ref())) {
                folders.entry(id).or_default().push(object);
            }
        }
        self.0.retain(|id, _| folders.contains_key(id));
        let mut outcome = Ok(());
        for (id, objects) in folders {
            let place = Place {
                bucket: bucket.clone(),
                id,
            };
            // One upload that cannot be removed must not shield the others.
            outcome = self.sweep_one(&place, objects).await.and(outcome);
        }
        outcome
    }

    async fn sweep_one(
        &mut self,
        place: &Place,
        objects: Vec<ObjectMeta>,
    ) -> Result<(), Rejection> {
        let is_state = |it: &&ObjectMeta| it.location.filename() == Some(FILE);
        let Some(listed) = objects.iter().find(is_state) else {
            let is_old = |it: &ObjectMeta| it.last_modified.timestamp() + STRAY_AGE < now() as i64;
            let strays = objects.into_iter().filter(is_old).map(|it| it.location);
            return place.bucket.remove(strays.collect()).await;
        };
        let known = self.0.get(&place.id);
        if known.is_some_and(|(etag, due)| *etag == listed.e_tag && now() <= *due) {
            return Ok(());
        }
        let Some((state, version)) = place.read().await? else {
            return Ok(());
        };
        self.0.insert(place.id, (listed.e_tag.clone(), state.due()));
        if now() <= state.due() {
            return Ok(());
        }
        let record = state.record.clone();
        if let Some(lease) = Lease::take_if_idle(place, state, &version).await? {
            tidy(&lease.0).await?;
            // One that was terminated or refused has been counted as that.
            if record.answer.is_none() && record.expires > 0 {
                METRICS.upload_event(&record.route, UploadEvent::Expired);
            }
        }
        Ok(())
    }
}

/// Removes the bytes once nobody needs them, and then an expired upload's state. The state goes
/// last, so that a crash in between leaves the rest to the next sweep.
pub(super) async fn tidy(held: &Arc<Held>) -> Result<(), Rejection> {
    let (state, place) = (held.state(), &held.place);
    let (bucket, has_expired) = (&place.bucket, state.record.has_expired());
    if now() <= state.lent_until || !(has_expired || state.record.answer.is_some()) {
        return Ok(());
    }
    if !state.is_cleared {
        let key = drop_parts(bucket, &state).await?;
        let listed = bucket.list(&place.folder()).await?.into_iter();
        let keys = listed.map(|it| it.location).chain([key]);
        let bytes = keys.filter(|it| *it != place.state());
        bucket.remove(bytes.collect()).await?;
    }
    if !has_expired {
        return held.update(|state| state.is_cleared = true).await;
    }
    held.forget();
    bucket.remove([place.state()].into()).await
}

/// Gives the file a new name along with `change`, out of reach of any call that is still on its way.
pub(super) async fn change_object(
    held: &Arc<Held>,
    change: fn(&mut State),
) -> Result<(), Rejection> {
    let (old, bucket) = (held.state(), &held.place.bucket);
    let rename = move |state: &mut State| {
        change(state);
        (state.object, state.multipart) = (Id::random(), None);
    };
    held.update(rename).await?;
    // The upload can go on either way. What stays is left to the lifecycle rule.
    if let Ok(key) = drop_parts(bucket, &old).await {
        let _ = bucket.remove([key].into()).await;
    }
    Ok(())
}

/// Returns the key of the file that they were for.
async fn drop_parts(bucket: &Arc<Bucket>, state: &State) -> Result<Path, Rejection> {
    if let Some(multipart) = state.multipart(bucket) {
        multipart.abort().await?;
    }
    Ok(state.key(bucket))
}
