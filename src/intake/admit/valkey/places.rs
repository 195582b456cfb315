//! The places that this gateway has among the uploads of a fleet.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::script::Account;
use crate::base::id::Id;
use crate::intake::admit::key::REMEMBERED;

/// How many places an admission gives back on its way.
const TAKEN_ALONG: usize = 8;

#[derive(Default)]
pub(super) struct Places {
    lists: Mutex<Lists>,
    /// Wakes the task that talks to Valkey.
    pub(super) news: Notify,
}

#[derive(Default)]
struct Lists {
    /// With whether Valkey may know of the place.
    held: HashMap<Id, (Account, bool)>,
    /// Those that Valkey may still count, oldest first.
    freed: Vec<(Id, Account)>,
}

impl Places {
    /// For a renewal, after which Valkey may know of them all.
    pub(super) fn announce(&self) -> Vec<(Id, Account)> {
        let mut lists = self.lists.lock();
        let places = lists.held.iter_mut().map(|(id, (account, is_known))| {
            *is_known = true;
            (*id, account.clone())
        });
        places.collect()
    }

    pub(super) fn freed(&self) -> Vec<(Id, Account)> {
        self.lists.lock().freed.clone()
    }

    /// Valkey has taken back the `count` places that [`Self::freed`] gave.
    pub(super) fn confirm_freed(&self, count: usize) {
        self.lists.lock().freed.drain(..count);
    }

    /// So that a client's next upload does not find its last one in the way.
    pub(super) fn just_freed(&self, beside: &Account) -> Vec<Id> {
        let lists = self.lists.lock();
        let newest = lists.freed.iter().rev();
        let of_route = newest.filter(|(_, account)| account.route == beside.route);
        of_route.take(TAKEN_ALONG).map(|(id, _)| *id).collect()
    }
}

/// Renewed from [`Self::hold`] on, and given back when it is dropped.
pub(in crate::intake::admit) struct Place {
    places: Arc<Places>,
    pub(super) id: Id,
    account: Account,
    /// Set before Valkey is asked, since a call that is abandoned may still take effect.
    pub(super) is_known: bool,
}

impl Place {
    pub(super) fn new(places: &Arc<Places>, account: &Account) -> Self {
        Self {
            places: places.clone(),
            id: Id::random(),
            account: account.clone(),
            is_known: false,
        }
    }

    pub(in crate::intake::admit) fn hold(self) -> Self {
        let entry = (self.account.clone(), self.is_known);
        self.places.lists.lock().held.insert(self.id, entry);
        self
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut lists = self.places.lists.lock();
        let held = lists.held.remove(&self.id);
        let is_known = held.map_or(self.is_known, |(_, is_known)| is_known);
        // One that does not fit expires instead.
        if is_known && lists.freed.len() < REMEMBERED.get() {
            lists.freed.push((self.id, self.account.clone()));
            self.places.news.notify_one();
        }
    }
}
