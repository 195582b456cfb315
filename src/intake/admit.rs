//! Whether a request may send its body. All of this happens before any of the body is read.

pub(crate) mod authorize;
pub(crate) mod counts;
pub(crate) mod head;
mod key;
mod rate;
pub(crate) mod slots;
pub(crate) mod valkey;

use crate::base::reject::{Enforcement, Rejection};
use crate::config::Policy;
use crate::telemetry::report::Report;

/// Passes a refusal on, unless the route has `enforce = false`. Then it is only reported.
pub(crate) fn enforce(
    outcome: Result<(), Rejection>,
    policy: &Policy,
    report: &Report<'_>,
) -> Result<(), Rejection> {
    let mut enforcement = Enforcement::new(policy.enforce);
    enforcement.check(outcome)?;
    report.waived(&mut enforcement);
    Ok(())
}
