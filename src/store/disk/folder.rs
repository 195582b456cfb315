//! One request's folder in the spool, and the lease that decides when it may go. Every call blocks.
//!
//! Whoever uses a folder, gateway or app, holds a shared `flock` on it. Removing takes the exclusive
//! one. The kernel drops the locks of a dead process, so what a crash leaves is free to sweep.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, openat, unlinkat};

use crate::base::id::Id;
use crate::config::FileMode;

/// Tells our folders from anything else that has such a name.
const MARKER: &str = ".spoolgate";

pub(in crate::store) struct Folder {
    id: Id,
    path: PathBuf,
    lock: File,
}

impl Folder {
    pub(in crate::store) fn create(spool: &Path, id: Id) -> io::Result<Self> {
        // Until it is locked and marked, a sweep may take the empty folder for a leftover. And a
        // cleaner of temporary files may have locked it, or taken the spool.
        match Self::create_once(spool, id) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::WouldBlock) => {
                create_spool(spool)?;
                Self::create_once(spool, id)
            }
            outcome => outcome,
        }
    }

    fn create_once(spool: &Path, id: Id) -> io::Result<Self> {
        let path = spool.join(id.as_str());
        fs::create_dir(&path)?;
        let claim = || {
            let lock = File::open(&path)?;
            lock.try_lock_shared()?;
            lock.set_permissions(Permissions::from_mode(0o2770))?;
            create_in(&lock, MARKER, FileMode::default())?;
            Ok(lock)
        };
        let lock = claim().inspect_err(|_: &io::Error| drop(fs::remove_dir(&path)))?;
        Ok(Self { id, path, lock })
    }

    pub(in crate::store) fn id(&self) -> Id {
        self.id
    }

    pub(in crate::store) fn create_file(&self, name: &str, mode: FileMode) -> io::Result<File> {
        create_in(&self.lock, name, mode)
    }

    /// False if someone else still holds the folder.
    pub(in crate::store) fn try_remove(&self) -> io::Result<bool> {
        match self.lock.try_lock() {
            Ok(()) => if_found(self.remove()).map(|_| true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn remove(&self) -> io::Result<()> {
        // The marker goes last, so that a crash in between leaves a folder that is still ours.
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                fs::remove_dir_all(entry.path())?;
            } else if entry.file_name() != MARKER {
                unlinkat(&self.lock, entry.file_name(), AtFlags::empty())?;
            }
        }
        fs::remove_file(self.path.join(MARKER))?;
        fs::remove_dir(&self.path)
    }
}

pub(in crate::store) fn create_spool(spool: &Path) -> io::Result<()> {
    if !spool.is_dir() {
        fs::create_dir_all(spool)?;
        // With setgid, everything inside belongs to the group that the app shares.
        fs::set_permissions(spool, Permissions::from_mode(0o2770))?;
    }
    Ok(())
}

/// Creates a file that the app's group can read and take, whatever the umask.
pub(crate) fn create_shared(path: &Path) -> io::Result<File> {
    create_in(CWD, path, FileMode::default())
}

/// Going by the folder's descriptor spares the kernel a walk of the whole path for each file.
fn create_in(folder: impl AsFd, name: impl AsRef<Path>, mode: FileMode) -> io::Result<File> {
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    let owner_only = Mode::RUSR | Mode::WUSR;
    let file = File::from(openat(folder, name.as_ref(), flags, owner_only)?);
    file.set_permissions(Permissions::from_mode(mode.0))?;
    Ok(file)
}

/// Tells the app a `file_mode` other than the default, so that it can give the same mode to the
/// small uploads that never come through the spool.
pub(in crate::store) fn publish_file_mode(spool: &Path, mode: FileMode) -> io::Result<()> {
    let path = spool.join("file_mode");
    if mode == FileMode::default() {
        return if_found(fs::remove_file(path)).map(drop);
    }
    let mut draft = tempfile::NamedTempFile::new_in(spool)?;
    writeln!(draft, "{mode}")?;
    fs::set_permissions(&draft, Permissions::from_mode(0o644))?;
    draft.persist(path)?;
    Ok(())
}

/// A folder that is not there has none.
pub(in crate::store) fn entries(
    dir: &Path,
) -> io::Result<impl Iterator<Item = io::Result<fs::DirEntry>>> {
    Ok(if_found(fs::read_dir(dir))?.into_iter().flatten())
}

pub(in crate::store) fn if_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Removes each folder of ours that nobody holds, and says how many there were.
pub(in crate::store) fn sweep(spool: &Path) -> io::Result<usize> {
    let mut removed = 0;
    for entry in entries(spool)? {
        let entry = entry?;
        let id = entry.file_name().to_str().and_then(Id::parse);
        let Some(id) = id.filter(|_| entry.file_type().is_ok_and(|kind| kind.is_dir())) else {
            continue;
        };
        let path = entry.path();
        if !path.join(MARKER).exists() {
            // A crash before the marker leaves an empty folder. This fails on any other.
            let _ = fs::remove_dir(&path);
            continue;
        }
        match File::open(&path).and_then(|lock| Folder { id, path, lock }.try_remove()) {
            Ok(gone) => removed += usize::from(gone),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => tracing::warn!(%id, %error, "cannot remove a spool folder"),
        }
    }
    Ok(removed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_takes_only_our_folders_that_nobody_holds() {
        let spool = tempfile::tempdir().unwrap();
        let held = Folder::create(spool.path(), Id::random()).unwrap();
        let abandoned = Folder::create(spool.path(), Id::random())
            .unwrap()
            .path
            .join("0");
        fs::write(&abandoned, "x").unwrap();
        let foreign = spool.path().join(Id::random().as_str()).join("0");
        fs::create_dir(foreign.parent().unwrap()).unwrap();
        fs::write(&foreign, "x").unwrap();

        assert_eq!(sweep(spool.path()).unwrap(), 1);
        assert!(held.path.exists() && foreign.exists());
        assert!(!abandoned.parent().unwrap().exists());
    }

    #[test]
    fn a_folder_outlasts_the_apps_lease() {
        let spool = tempfile::tempdir().unwrap();
        let folder = Folder::create(spool.path(), Id::random()).unwrap();
        let lease = File::open(&folder.path).unwrap();
        lease.lock_shared().unwrap();
        assert!(!folder.try_remove().unwrap());
        drop(lease);
        assert!(folder.try_remove().unwrap());
        assert!(!folder.path.exists());
    }
}
