//! A body that comes in one request.
//!
//! It is timed and counted (`paced`), judged (`inspected`) and perhaps taken in whole (`receive`).

pub(crate) mod inspected;
pub(crate) mod paced;
pub(crate) mod receive;
