//! `spoolgate doctor`: tries the real set-up, and prints a line for each finding.
//!
//! To check another service, write a file with `async fn check(&Config) -> Vec<Finding>`, and add
//! it to [`checks`]. A check finds nothing if the config does not use its service, bounds each of
//! its waits, and removes what it makes.

mod app;
mod bucket;
mod certificate;
mod collector;
mod conditions;
mod finding;
mod handoff;
mod http;
mod probe;
mod routes;
mod scanner;
mod spool;
mod valkey;

use std::process::ExitCode;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use tokio::signal::unix::{SignalKind, signal};

use self::finding::{Finding, Level, Topic};
use super::print;
use crate::config::Config;
use crate::server::{Error, cannot};

/// They run one after the other, in this order.
fn checks(config: &Config) -> Vec<LocalBoxFuture<'_, Vec<Finding>>> {
    vec![
        warnings(config).boxed_local(),
        spool_and_app(config).boxed_local(),
        certificate::check(config).boxed_local(),
        bucket::check(config).boxed_local(),
        valkey::check(config).boxed_local(),
        scanner::check(config).boxed_local(),
        conditions::check(config).boxed_local(),
        collector::check(config).boxed_local(),
    ]
}

async fn warnings(config: &Config) -> Vec<Finding> {
    const CONFIG: Topic = Topic("config");
    let valid = CONFIG.ok("the file is valid");
    // A warning has its cure in its text.
    let warnings = config.warnings.iter().map(|it| CONFIG.warn(it, ""));
    [valid].into_iter().chain(warnings).collect()
}

/// The app is asked about the folder that the check of the spool has made.
async fn spool_and_app(config: &Config) -> Vec<Finding> {
    let (mut findings, prepared) = spool::check(config);
    findings.extend(app::check(config, prepared.as_ref()).await);
    findings
}

pub(super) async fn examine(config: &Config) -> Result<ExitCode, Error> {
    // A signal lets the running check end, so that it can remove what it made.
    let listen_for = |kind| signal(kind).map_err(cannot("listen for signals"));
    let mut signals = [
        listen_for(SignalKind::interrupt())?,
        listen_for(SignalKind::terminate())?,
        listen_for(SignalKind::hangup())?,
    ];
    let mut levels = Vec::new();
    for check in checks(config) {
        for finding in check.await {
            print(&config.secrets.hide(&finding.to_string()))?;
            levels.push(finding.level);
        }
        if (signals.iter_mut()).any(|signal| signal.recv().now_or_never().is_some()) {
            return Err(cannot("finish the checks")("stopped by a signal"));
        }
    }
    let count = |level| levels.iter().filter(|it| **it == level).count();
    let [ok, warned, failed] = [Level::Ok, Level::Warn, Level::Fail].map(count);
    print(&format!("\n{ok} ok, {warned} to look at, {failed} failed"))?;
    Ok(ExitCode::from(u8::from(failed > 0)))
}
