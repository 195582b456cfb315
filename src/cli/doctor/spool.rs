//! The spool as the gateway sees it: writing, free space, hard links and the secret.

use std::os::unix::fs::MetadataExt;

use rustix::process::geteuid;

use super::finding::{Finding, Topic};
use crate::base::keys::Keys;
use crate::config::{Config, Files, Mode, Route, Spool, Store};
use crate::store::disk::secret::Source;
use crate::store::disk::trial::Trial;
use crate::store::quota::free_space;

pub(super) const SPOOL: Topic = Topic("spool");
pub(super) const LINKS: Topic = Topic("links");
pub(super) const SECRET: Topic = Topic("secret");
const SPACE: Topic = Topic("space");
const FILES: Topic = Topic("files");

/// Of a secret, in bytes. A signed link lets anyone try guesses offline.
const SHORTEST_SECRET: usize = 16;

/// What it takes to probe the app.
pub(super) struct Prepared {
    pub(super) trial: Trial,
    pub(super) keys: Keys,
}

pub(super) fn check(config: &Config) -> (Vec<Finding>, Option<Prepared>) {
    let stores = |route: &Route| route.policy.mode != Mode::Stream;
    if !config.routes.iter().any(stores) && config.files.iter().all(|files| files.is_public) {
        let text = "every route streams, so the spool and the middleware are not needed";
        let folders = config.files.iter().map(|files| downloads(config, files));
        // An app that has the middleware all the same can be asked for its routes.
        let prepared = Trial::begin(&config.spool).ok().and_then(|mut trial| {
            let (keys, _) = trial.keys().ok()?;
            Some(Prepared { trial, keys })
        });
        let findings = [SPOOL.ok(text)].into_iter().chain(folders);
        return (findings.collect(), prepared);
    }
    let (spool, mut findings, mut prepared) = (&config.spool, Vec::new(), None);
    match Trial::begin(spool) {
        Ok(mut trial) => {
            findings.extend([writable(spool, &trial), links(&trial)]);
            let (finding, keys) = secret(spool, &mut trial);
            findings.push(finding);
            prepared = keys.map(|keys| Prepared { trial, keys });
        }
        Err(error) => {
            let (dir, user) = (spool.dir.display(), geteuid().as_raw());
            findings.push(SPOOL.fail(
                format!("user {user} cannot write in {dir}: {error}"),
                "make it a folder of the gateway's user with mode 2770, or set another [spool] dir",
            ));
        }
    }
    findings.extend(space(config));
    findings.extend(config.files.iter().map(|files| downloads(config, files)));
    (findings, prepared)
}

fn writable(spool: &Spool, trial: &Trial) -> Finding {
    let (dir, user) = (spool.dir.display(), geteuid());
    match spool.dir.metadata().map(|metadata| metadata.uid()) {
        Ok(owner) if user.is_root() && owner != 0 => SPOOL.warn(
            format!("root can write in {dir}, which says nothing of its owner, user {owner}"),
            "run this command as the gateway's user",
        ),
        _ if trial.made_the_spool() => SPOOL.ok(format!("user {} can make {dir}", user.as_raw())),
        _ => SPOOL.ok(format!("user {} can write in {dir}", user.as_raw())),
    }
}

fn links(trial: &Trial) -> Finding {
    match trial.link() {
        Ok(()) => LINKS.ok("the spool has hard links"),
        Err(error) => LINKS.warn(
            format!("the spool has no hard links, so files are renamed or copied: {error}"),
            "put it on a file system that has them, such as ext4 or XFS",
        ),
    }
}

fn secret(spool: &Spool, trial: &mut Trial) -> (Finding, Option<Keys>) {
    let dir = spool.dir.display();
    let (keys, source) = match trial.keys() {
        Ok(found) => found,
        Err(error) => {
            let text = format!("there is no usable secret for {dir}: {error}");
            let cure = "let the gateway's user read the file `secret`, or set SPOOLGATE_SECRET";
            return (SECRET.fail(text, cure), None);
        }
    };
    let finding = match source {
        Source::Variable { length } if *length < SHORTEST_SECRET => SECRET.warn(
            "SPOOLGATE_SECRET is short enough to guess",
            "use the output of `openssl rand -hex 32`",
        ),
        Source::Variable { .. } => SECRET.ok("the gateway's is SPOOLGATE_SECRET"),
        Source::File => SECRET.ok(format!("the gateway's is in {dir}/secret")),
        Source::NewFile { .. } => SECRET.ok(format!("the gateway will make {dir}/secret")),
    };
    (finding, Some(keys))
}

/// None if the spool is out of reach, which has its own finding.
fn space(config: &Config) -> Option<Finding> {
    let (spool, dir) = (&config.spool, &config.spool.dir);
    let (min_free, max_size) = (spool.min_free, spool.max_size);
    let free = match free_space(dir) {
        Ok(free) => free,
        Err(_) if !dir.is_dir() => return None,
        Err(error) => {
            let text = format!("the free space is unknown: {error}");
            return Some(SPACE.fail(text, "put the spool on a file system that reports it"));
        }
    };
    let state = format!("{} is free, and min_free is {min_free}", rounded(free));
    if free <= min_free.0 {
        let text = format!("{state}, so no body can be stored");
        return Some(SPACE.fail(text, "free some space, or lower [spool] min_free"));
    }
    let stored = config.routes.iter().filter(|route| stores_whole(route));
    let limits = stored.filter_map(|route| Some((route.policy.max_body.get()?, route)));
    let largest = limits.max_by_key(|(bytes, _)| *bytes);
    let allows = |it: &Route| format!("route {:?} allows {}", it.name, it.policy.max_body);
    Some(match largest {
        Some((bytes, route)) if !max_size.allows(bytes) => SPACE.warn(
            format!("max_size is {max_size}, but {}", allows(route)),
            "raise [spool] max_size, or lower max_body",
        ),
        Some((bytes, route)) if bytes > free - min_free.0 => SPACE.warn(
            format!("{state}, but {}", allows(route)),
            "give the spool a larger disk, or lower max_body",
        ),
        _ => SPACE.ok(state),
    })
}

/// Of an upload to a bucket, only a few parts are on disk at a time.
fn stores_whole(Route { policy, .. }: &Route) -> bool {
    match policy.mode {
        Mode::Stream => false,
        Mode::Buffer => true,
        Mode::Spool => policy.store == Store::Disk || policy.resumable,
    }
}

fn rounded(bytes: u64) -> String {
    match bytes >> 20 {
        mebibytes @ ..10_240 => format!("{mebibytes} MiB"),
        mebibytes => format!("{} GiB", mebibytes >> 10),
    }
}

/// A folder for downloads is the one place that the config shows the app to keep files in.
fn downloads(config: &Config, files: &Files) -> Finding {
    let dir = files.dir.display();
    // The dot makes it take the right to enter the folder.
    let device = match files.dir.join(".").metadata() {
        Ok(metadata) => metadata.dev(),
        Err(error) => {
            let text = format!("nothing can be served from {dir}: {error}");
            return FILES.warn(text, "make it a folder that the gateway's user can read");
        }
    };
    let spools = |it: &Route| (it.policy.mode, it.policy.store) == (Mode::Spool, Store::Disk);
    let is_apart = (config.spool.dir.metadata()).is_ok_and(|spool| spool.dev() != device);
    if is_apart && !files.is_public && config.routes.iter().any(spools) {
        let text = format!("{dir} is on another file system, so move_to() copies a file there");
        return LINKS.warn(text, "put it and the spool under one mount");
    }
    FILES.ok(format!("the gateway can enter {dir}"))
}
