//! `[[files]]`: downloads that the gateway serves itself.

pub(crate) mod buffered;
pub(crate) mod conditions;
pub(crate) mod folder;
pub(crate) mod link;
pub(crate) mod serve;
