//! The refusals for a store that fails.

use std::fmt::Display;
use std::io;

use crate::base::reject::{Code, Rejection};

/// For an error of the spool's own disk.
pub(crate) fn failed(error: io::Error) -> Rejection {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    match error.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => full().cause(error),
        _ => unavailable(error),
    }
}

/// For stored bytes that end before their size.
pub(crate) fn shrunk() -> Rejection {
    unavailable("a stored file shrank")
}

pub(super) fn full() -> Rejection {
    Code::SpoolFull.because("The server has no room for this upload right now.")
}

pub(crate) fn unavailable(cause: impl Display) -> Rejection {
    Code::StoreUnavailable
        .because("The server cannot reach its storage right now.")
        .cause(cause)
}
