//! Small parts that any other folder may use.

pub(crate) mod activity;
pub(crate) mod blocking;
pub(crate) mod buffers;
pub(crate) mod deadline;
pub(crate) mod departure;
pub(crate) mod id;
pub(crate) mod keys;
pub(crate) mod reject;
pub(crate) mod time;
