//! Whether one server can take uploads by reference: its middleware, its secret, and the spool as
//! it sees it.

use std::os::unix::fs::MetadataExt;

use super::finding::{Finding, Level, Topic};
use super::http;
use super::probe::{Answer, Prober, Report};
use super::spool::{LINKS, Prepared, SECRET, SPOOL};
use crate::config::{Address, Config, Handoff, Mode, Route, Spool, Store};

const MIDDLEWARE: Topic = Topic("middleware");
const ADD_IT: &str = "call app.add_middleware(SpoolgateMiddleware), after all other middleware";

/// Routes that fare alike share their findings.
pub(super) async fn check(
    config: &Config,
    server: &Address,
    routes: &[&Route],
    prepared: Option<&Prepared>,
) -> Vec<Finding> {
    let (mut findings, mut unaware) = (Vec::new(), Vec::new());
    for &route in routes.iter().filter(|it| it.policy.mode == Mode::Spool) {
        let Some(prepared) = prepared else {
            let text = format!("{server} was not probed, as that takes the spool and the secret");
            return vec![MIDDLEWARE.skip(text, "mend those first")];
        };
        let (mut outcome, mut path) = (Ok(None), String::new());
        for prober in Prober::all(server, route, config.router.root_path(), prepared) {
            if matches!(outcome, Ok(None)) {
                outcome = examine(&prober, server, route.policy.store, &config.spool).await;
                path = prober.path;
            }
        }
        match outcome {
            Ok(None) => unaware.push(route),
            Ok(Some(found)) => {
                for finding in found {
                    if !findings.contains(&finding) {
                        findings.push(finding);
                    }
                }
            }
            Err(error) => {
                let cause = http::cause(error);
                let text = format!("{server} does not answer OPTIONS {path}: {cause}");
                findings.push(MIDDLEWARE.fail(text, format!("see the app's log, and {ADD_IT}")));
                break;
            }
        }
    }
    findings.extend(missing(server, &unaware));
    findings
}

/// None if the app knows nothing of probes.
async fn examine(
    prober: &Prober<'_>,
    server: &Address,
    store: Store,
    spool: &Spool,
) -> reqwest::Result<Option<Vec<Finding>>> {
    let answer = prober.probe(store).await?;
    // The probe for a bucket needs only the key, so it tells a wrong secret from a wrong folder.
    // Every release of the middleware knows S3.
    let about_key = match (answer, store) {
        (Answer::Declined | Answer::Unaware, Store::Disk | Store::Azure) => {
            prober.probe(Store::S3).await?
        }
        _ => answer,
    };
    let share = format!(
        "{}, or give both the same SPOOLGATE_SECRET",
        share_the_spool(spool)
    );
    let secret = match about_key {
        Answer::Unaware => return Ok(None),
        Answer::Proof => SECRET.ok(format!("{server} has the same secret")),
        Answer::WrongSecret => SECRET.fail(
            format!("{server} has another secret"),
            "give the gateway, this command and the app the same SPOOLGATE_SECRET; or unset it \
             for all, and point the app's SPOOLGATE_SPOOL_DIR at the gateway's spool",
        ),
        Answer::Declined => SECRET.fail(format!("{server} cannot read a secret"), share),
    };
    let mut findings = vec![
        MIDDLEWARE.ok(format!("{server} has the middleware")),
        secret,
    ];
    if store == Store::Azure && about_key == Answer::Proof && answer != Answer::Proof {
        findings.push(MIDDLEWARE.fail(
            format!("{server} does not know store = \"azure\", so uploads are copied to it"),
            "upgrade the spoolgate package in the app",
        ));
    }
    if store == Store::Disk && about_key == Answer::Proof {
        let report = prober.report().await;
        findings.extend(match (answer, report) {
            (Answer::Proof, Some(report)) => reported(server, &report, spool),
            (Answer::Proof, None) => vec![
                SPOOL.ok(format!("{server} sees the spool")),
                LINKS.skip(
                    format!("{server} does not say whether it can write and link in the spool"),
                    "upgrade the spoolgate package in the app",
                ),
            ],
            (_, report) => vec![unseen(server, report.as_ref(), spool)],
        });
    }
    Ok(Some(findings))
}

fn missing(server: &Address, routes: &[&Route]) -> Option<Finding> {
    let names: Vec<_> = routes.iter().map(|route| route.name.as_str()).collect();
    let text = format!("{server} has no middleware for {}", names.join(", "));
    let is_auto = |route: &&Route| route.policy.handoff == Handoff::Auto;
    // Where nothing but the reference is gained by spooling to disk, its lack is a mistake.
    let is_in_vain = |route: &&Route| is_auto(route) && !route.policy.resumable;
    let copied = format!("{text}, so uploads are copied to it");
    if routes.iter().any(is_in_vain) {
        let cure = format!("{ADD_IT}; for an app that cannot have it, set mode = \"buffer\"");
        Some(MIDDLEWARE.fail(copied, cure))
    } else if !routes.iter().all(is_auto) {
        let cure = format!("unless the app verifies manifests itself, {ADD_IT}");
        Some(MIDDLEWARE.warn(format!("{text}, and gets manifests all the same"), cure))
    } else {
        (!routes.is_empty()).then(|| MIDDLEWARE.warn(copied, ADD_IT))
    }
}

fn unseen(server: &Address, report: Option<&Report>, spool: &Spool) -> Finding {
    let detail = match report {
        None => String::new(),
        Some(Report { dir: None, .. }) => ": it has no spool folder set".to_owned(),
        Some(Report {
            dir: Some(dir),
            uid,
            errors,
        }) => {
            let cause = errors.read.as_deref().unwrap_or("no access");
            format!(": it looks in {dir}, as user {uid} ({cause})")
        }
    };
    let text = format!("{server} does not see the gateway's files{detail}");
    SPOOL.fail(text, share_the_spool(spool))
}

fn reported(server: &Address, report: &Report, spool: &Spool) -> Vec<Finding> {
    let (errors, dir) = (&report.errors, report.dir.as_deref().unwrap_or("the spool"));
    let app = format!("{server}, as user {},", report.uid);
    let (group, mode) = (group(spool), spool.file_mode);
    let obstacles = [
        (
            &errors.read,
            Level::Fail,
            "read an upload",
            format!(
                "run the app in {group}, and let `file_mode` (now {mode}) allow that group to read"
            ),
        ),
        (
            &errors.lock,
            Level::Fail,
            "lock an upload's folder",
            "put the spool on a file system that has flock".to_owned(),
        ),
        (
            &errors.write,
            Level::Warn,
            "write, so move_to() copies each file,",
            format!("mount the spool writable for the app, and run the app in {group}"),
        ),
    ];
    for (error, level, action, cure) in obstacles {
        if let Some(error) = error {
            let text = format!("{app} cannot {action} in {dir}: {error}");
            return vec![SPOOL.finding(level, text, cure)];
        }
    }
    let links = match &errors.link {
        None => LINKS.ok(format!("{server} can hard-link an upload")),
        // Linux lets another user link only a file that they can write to.
        Some(_) if mode.0 & 0o020 == 0 => LINKS.ok(format!(
            "{server} cannot hard-link an upload of mode {mode}, so move_to() renames it"
        )),
        Some(error) => LINKS.warn(
            format!("{app} cannot hard-link an upload, so move_to() renames or copies it: {error}"),
            format!("put the spool on a file system with hard links, and run the app in {group}"),
        ),
    };
    vec![SPOOL.ok(format!("{app} reads and writes in {dir}")), links]
}

fn share_the_spool(spool: &Spool) -> String {
    let (dir, group) = (spool.dir.display(), group(spool));
    format!("point the app's SPOOLGATE_SPOOL_DIR or spool_dir at {dir} and run it in {group}")
}

fn group(spool: &Spool) -> String {
    match spool.dir.metadata() {
        Ok(metadata) => format!("the spool's group ({})", metadata.gid()),
        Err(_) => "the spool's group".to_owned(),
    }
}
