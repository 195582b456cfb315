//! A request's body on its way from the client to the app.
//!
//! It is timed and counted (`paced`), judged (`inspected`), perhaps taken in whole (`receive`) and
//! shown to a virus scanner (`scan`), and then given to the app (`handoff`).

pub(crate) mod handoff;
pub(crate) mod inspected;
pub(crate) mod paced;
mod probe;
pub(crate) mod receive;
mod reference;
pub(crate) mod scan;
