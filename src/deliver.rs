//! From a whole upload to the app's answer.

pub(crate) mod clamd;
pub(crate) mod handoff;
mod probe;
mod reference;
pub(crate) mod scan;

use bytes::Bytes;

use crate::net::message::body::BoxBody;
use crate::store::files::StoredFiles;
use crate::store::manifest::Manifest;

/// A body, ready to be handed to the app.
pub(crate) enum Received<'a> {
    /// Not read yet: it is passed on as it comes.
    Arriving(BoxBody<'a>),
    InMemory(Bytes),
    /// As one file of this size, for the app to get as a plain body.
    Buffered(Box<dyn StoredFiles>, u64),
    Spooled(Box<dyn StoredFiles>, Box<Manifest>),
}
