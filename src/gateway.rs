//! The Pingora glue: one request from start to end. `pipeline.rs` is the outline.

mod admit;
mod authorize;
mod blocks;
mod call;
mod client;
mod connection;
mod cors;
mod download;
mod exchange;
mod frames;
mod framing;
mod handoff;
mod headers;
mod http2;
mod intake;
mod link;
mod pipeline;
mod receive;
mod relay;
mod request;
mod site;
mod swagger;
mod tus;
mod upstream;
mod wire;

use std::sync::Arc;

use arc_swap::ArcSwap;

pub(crate) use self::connection::Front;
use self::link::Pool;
pub(crate) use self::site::Site;
use crate::base::activity::Activity;
use crate::resumable::Uploads;
use crate::spool::Spool;

/// What outlives any one config.
pub(crate) struct Gateway {
    /// A request keeps the site that it started with, so a reload disturbs none.
    site: ArcSwap<Site>,
    pub(crate) spool: Spool,
    pub(crate) uploads: Arc<Uploads>,
    pool: Pool,
    pub(crate) requests: Activity,
    pub(crate) connections: Activity,
}

impl Gateway {
    pub(crate) fn new(site: Site, spool: Spool) -> Self {
        Self {
            site: ArcSwap::from_pointee(site),
            uploads: Arc::new(Uploads::new(&spool)),
            spool,
            pool: Pool::new(),
            requests: Activity::default(),
            connections: Activity::default(),
        }
    }

    pub(crate) fn site(&self) -> Arc<Site> {
        self.site.load_full()
    }

    pub(crate) fn replace_site(&self, site: Site) {
        self.spool.quota().set_limits(&site.config.spool);
        self.site.store(Arc::new(site));
    }
}
