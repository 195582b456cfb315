//! Finds the secret that the gateway and the app share. Blocks.

use std::fs::{self, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use crate::base::id::Id;
use crate::base::keys::Keys;

/// `SPOOLGATE_SECRET`, or else the text of `<spool>/secret`, which is made if it is missing.
/// While keys are rotated, `SPOOLGATE_PREVIOUS_SECRET` holds beside it.
pub(crate) fn load(spool: &Path) -> io::Result<Keys> {
    let secret = match from_env("SPOOLGATE_SECRET")? {
        Some(secret) => secret,
        None => from_file(&spool.join("secret"))?,
    };
    let previous = from_env("SPOOLGATE_PREVIOUS_SECRET")?;
    Ok(Keys::new(
        [secret.as_str()].into_iter().chain(previous.as_deref()),
    ))
}

fn from_env(name: &str) -> io::Result<Option<String>> {
    match std::env::var(name) {
        Ok(secret) => Ok(Some(secret).filter(|secret| !secret.trim().is_empty())),
        Err(std::env::VarError::NotPresent) => Ok(None),
        Err(_) => Err(io::Error::other(format!("{name} is not UTF-8 text"))),
    }
}

fn from_file(path: &Path) -> io::Result<String> {
    if !path.exists() {
        create(path)?;
    }
    let secret = fs::read_to_string(path)?;
    if secret.trim().is_empty() {
        let advice = "its `secret` file is empty; delete it and a new one is made";
        return Err(io::Error::other(advice));
    }
    Ok(secret)
}

/// Linked into place whole, so that nobody reads half of it and two gateways agree on one.
fn create(path: &Path) -> io::Result<()> {
    let draft = path.with_extension(Id::random().as_str());
    let mut options = OpenOptions::new();
    let mut file = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&draft)?;
    let linked = writeln!(file, "{}", hex::encode(rand::random::<[u8; 32]>()))
        .and_then(|()| file.set_permissions(Permissions::from_mode(0o640)))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::hard_link(&draft, path));
    fs::remove_file(&draft)?;
    match linked {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        outcome => outcome,
    }
}
