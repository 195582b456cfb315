//! `[scanner]`: how the gateway uses each clamd that a route's `scan` names.

use std::time::Duration;

use super::diagnostics::{Diagnostics, Invalid};
use super::file::File;
use super::{Route, Scanner};

/// Below clamd's own 10 threads, and below the 2 minutes after which it gives a scan up.
const DEFAULT: Scanner = Scanner {
    max_scans: 8,
    timeout: Duration::from_secs(60),
};

pub(super) fn build(file: &File, routes: &[Route], diagnostics: &mut Diagnostics<'_>) -> Scanner {
    let mut scanner = DEFAULT;
    let Some((table, span)) = file.scanner.spanned() else {
        return scanner;
    };
    if routes.iter().all(|route| route.policy.scan.is_none()) {
        diagnostics.warn(span, "[scanner] has no effect: no route has `scan`");
    }
    if let Some((count, span)) = table.max_scans.spanned() {
        if count.0 == 0 {
            let hint = "give a larger number; to turn scans off, remove `scan` from the routes";
            diagnostics.error(
                span,
                Invalid::new("with 0, no upload could be scanned", hint),
            );
        }
        scanner.max_scans = usize::try_from(count.0).unwrap_or(usize::MAX);
    }
    if let Some(timeout) = table.timeout.get() {
        scanner.timeout = timeout.0;
    }
    scanner
}
