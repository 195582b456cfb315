//! Finds the secret that the gateway and the app share. Blocks.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use super::folder::create_spool;
use crate::base::id::Id;
use crate::base::keys::Keys;

pub(in crate::store) const FILE_NAME: &str = "secret";

/// `SPOOLGATE_SECRET`, or else the text of `<spool>/secret`, which is made if it is missing.
/// While keys are rotated, `SPOOLGATE_PREVIOUS_SECRET` holds beside it.
pub(crate) fn load(spool: &Path) -> io::Result<Keys> {
    find(spool).map(|(keys, _)| keys)
}

/// Where the secret came from.
pub(crate) enum Source {
    Variable {
        length: usize,
    },
    File,
    /// A file that was made just now. Others wait to read it while this lock is held, so its maker
    /// may still remove it.
    NewFile {
        _lock: File,
    },
}

pub(in crate::store) fn find(spool: &Path) -> io::Result<(Keys, Source)> {
    let previous = from_env("SPOOLGATE_PREVIOUS_SECRET")?;
    let (secret, source) = match from_env("SPOOLGATE_SECRET")? {
        Some(secret) => {
            let length = secret.trim().len();
            (secret, Source::Variable { length })
        }
        None => from_file(spool)?,
    };
    Ok((
        Keys::new([secret.as_str()].into_iter().chain(previous.as_deref())),
        source,
    ))
}

fn from_env(name: &str) -> io::Result<Option<String>> {
    match std::env::var(name) {
        Ok(secret) => Ok(Some(secret).filter(|secret| !secret.trim().is_empty())),
        Err(std::env::VarError::NotPresent) => Ok(None),
        Err(_) => Err(io::Error::other(format!("{name} is not UTF-8 text"))),
    }
}

fn from_file(spool: &Path) -> io::Result<(String, Source)> {
    let path = spool.join(FILE_NAME);
    let secret = match read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            create_spool(spool)?;
            let secret = hex::encode(rand::random::<[u8; 32]>());
            match create(&path, &secret) {
                Ok(_lock) => return Ok((secret, Source::NewFile { _lock })),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => read(&path)?,
                Err(error) => return Err(error),
            }
        }
        secret => secret?,
    };
    if secret.trim().is_empty() {
        let advice = "its `secret` file is empty; delete it and a new one is made";
        return Err(io::Error::other(advice));
    }
    Ok((secret, Source::File))
}

fn read(path: &Path) -> io::Result<String> {
    // Waits out a trial, which removes the secret that it made. Not every mount has locks.
    let _ = File::open(path)?.lock_shared();
    fs::read_to_string(path)
}

/// Linked into place whole, so that nobody reads half of it and two gateways agree on one.
fn create(path: &Path, secret: &str) -> io::Result<File> {
    let draft = path.with_extension(Id::random().as_str());
    let mut options = OpenOptions::new();
    let mut file = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&draft)?;
    let _ = file.lock();
    let linked = writeln!(file, "{secret}")
        .and_then(|()| file.set_permissions(Permissions::from_mode(0o640)))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::hard_link(&draft, path));
    fs::remove_file(&draft)?;
    linked.map(|()| file)
}
