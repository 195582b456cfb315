//! The keys in Valkey, and the arguments and answers of `counts.lua`.

use std::sync::Arc;
use std::time::Duration;

use redis::ToRedisArgs;
use ring::digest::{SHA256, digest};

use crate::base::id::Id;
use crate::config::{Policy, Route};
use crate::intake::admit::key::{ClientKey, Full, KEPT_FOR};

pub(super) const SOURCE: &str = include_str!("counts.lua");
/// How long a place outlives its last renewal.
const LEASE: Duration = Duration::from_secs(10);
/// How long after a refused PATCH the upload's HEAD still waits for a place.
const REMEMBERED_FOR: Duration = Duration::from_secs(600);

/// What follows the script's name in `EVALSHA`.
pub(super) type Arguments = Vec<Vec<u8>>;

/// The start of a route's keys.
#[derive(Clone, PartialEq)]
pub(in crate::intake::admit) struct Prefix(Arc<str>);

impl Prefix {
    /// Routes are told apart as at a reload: by name, methods and host.
    pub(in crate::intake::admit) fn of(route: &Route) -> Self {
        let mut methods: Vec<_> = route.methods.iter().map(http::Method::as_str).collect();
        methods.sort_unstable();
        let host = route.host.as_deref().unwrap_or_default();
        let variant = hash(&format!("{} {host}", methods.join(",")), 4);
        Self(format!("spoolgate:{}:{variant}", route.name).into())
    }

    pub(super) fn for_trial() -> Self {
        Self("spoolgate:trial".into())
    }
}

/// An upload's id lets anyone write to it, so no id is stored as it is, and no address either.
fn hash(text: &str, bytes: usize) -> String {
    let mut hash = hex::encode(digest(&SHA256, text.as_bytes()));
    hash.truncate(2 * bytes);
    hash
}

/// One client of one route.
#[derive(Clone)]
pub(in crate::intake::admit) struct Account {
    pub(super) route: Prefix,
    client: String,
}

impl Account {
    pub(in crate::intake::admit) fn new(route: &Prefix, client: ClientKey) -> Self {
        Self {
            route: route.clone(),
            client: hash(&client.to_string(), 16),
        }
    }

    /// The sets that hold all places of the route, and those of the client.
    fn sets(&self) -> [String; 2] {
        let all = format!("{}:uploads", self.route.0);
        let own = format!("{all}:{}", self.client);
        [all, own]
    }
}

#[derive(Clone, Copy)]
pub(in crate::intake::admit) enum Action {
    Request {
        spends_rate: bool,
    },
    /// Takes the place that was kept for this upload, or a free one, or notes that it found none.
    Patch(Id),
    /// Keeps a place for this upload, if its last PATCH found none.
    Head(Id),
}

pub(super) struct Question<'a> {
    pub(super) action: Action,
    pub(super) account: &'a Account,
    pub(super) policy: &'a Policy,
    /// The name of the place to take, if one is wanted.
    pub(super) place: Option<Id>,
}

impl Question<'_> {
    /// `freed` are places of the route that are given back first.
    pub(super) fn arguments(&self, freed: &[Id]) -> Arguments {
        let (Account { route, client }, policy) = (self.account, self.policy);
        let (action, rate, upload) = match self.action {
            Action::Request { spends_rate } => {
                ("request", policy.rate.filter(|_| spends_rate), None)
            }
            Action::Patch(upload) => ("patch", None, Some(upload)),
            Action::Head(upload) => ("head", None, Some(upload)),
        };
        let mut keys = self.account.sets().to_vec();
        keys.push(format!("{}:rate:{client}", route.0));
        let mark = |id| format!("{}:waiting:{}", route.0, hash(&format!("{client}{id}"), 16));
        keys.extend(upload.map(mark));

        let place = self.place.as_ref().map_or("", Id::as_str);
        let pace = rate.map(|rate| [rate.per / rate.count.max(1), rate.per]);
        let limits = [policy.max_uploads, policy.max_uploads_per_client];
        let values = (
            (u8::from(policy.enforce), place),
            pace.unwrap_or_default().map(micros).to_vec(),
            limits.map(|it| it.map_or(-1, i64::from)).to_vec(),
            (micros(KEPT_FOR), micros(REMEMBERED_FOR)),
            freed.iter().map(Id::as_str).collect::<Vec<_>>(),
        );
        arguments(action, keys, values)
    }
}

/// The limits that a request is over. With `enforce = false` it has its place all the same.
pub(in crate::intake::admit) struct Answer {
    /// Until `rate` lets the client pass.
    pub(in crate::intake::admit) wait: Option<Duration>,
    pub(in crate::intake::admit) full: Option<Full>,
}

impl From<(u64, u8)> for Answer {
    fn from((wait, room): (u64, u8)) -> Self {
        Self {
            wait: (wait > 0).then(|| Duration::from_micros(wait)),
            full: match room {
                0 => None,
                1 => Some(Full::Client),
                _ => Some(Full::Route),
            },
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Update {
    /// Also enters a place that Valkey does not know.
    Renew,
    Free,
}

impl Update {
    pub(super) fn arguments(self, places: &[(Id, Account)]) -> Arguments {
        let action = match self {
            Self::Renew => "renew",
            Self::Free => "free",
        };
        let keys = places.iter().flat_map(|(_, account)| account.sets());
        let names: Vec<_> = places.iter().map(|(id, _)| id.as_str()).collect();
        arguments(action, keys.collect(), names)
    }
}

fn arguments(action: &str, keys: Vec<String>, values: impl ToRedisArgs) -> Arguments {
    (keys.len(), keys, action, micros(LEASE), values).to_redis_args()
}

fn micros(span: Duration) -> u64 {
    u64::try_from(span.as_micros()).unwrap_or(u64::MAX)
}
