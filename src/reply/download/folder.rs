//! `[[files]]`: the folders that the gateway serves downloads from.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use rustix::fs::{Mode, OFlags, openat};
use rustix::io::Errno;

use crate::base::reject::{Code, Rejection};
use crate::config::Files;

/// The folder whose prefix a decoded path starts with, the longest if there are several, and the
/// rest of the path.
pub(crate) fn find<'a, 'b>(folders: &'a [Files], path: &'b str) -> Option<(&'a Files, &'b str)> {
    let found = folders
        .iter()
        .filter_map(|it| Some((it, path.strip_prefix(&it.prefix)?)));
    found.min_by_key(|(_, name)| name.len())
}

/// Opens a regular file below `dir`. Each step starts from the descriptor of the last and follows
/// no link, so nothing that happens to the folder meanwhile can lead out of it. Blocks.
pub(crate) fn open(dir: &Path, name: &str) -> Result<(File, Metadata), Rejection> {
    let missing = |cause: &dyn std::fmt::Display| {
        Code::NotFound
            .because("There is no such file.")
            .cause(cause)
    };
    // Without NONBLOCK, opening a named pipe would wait for ever.
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK;
    let failed = |error: io::Error| match Errno::from_io_error(&error) {
        Some(
            Errno::NOENT
            | Errno::NOTDIR
            | Errno::LOOP
            | Errno::NAMETOOLONG
            | Errno::INVAL
            | Errno::NXIO,
        ) => missing(&error),
        _ => unreadable(error),
    };
    let mut file = File::open(dir).map_err(failed)?;
    for step in name.split('/').filter(|step| !step.is_empty()) {
        if matches!(step, "." | "..") {
            return Err(missing(&"the name has a dot segment"));
        }
        file = openat(&file, step, flags, Mode::empty())
            .map_err(|errno| failed(errno.into()))?
            .into();
    }
    let metadata = file.metadata().map_err(unreadable)?;
    match metadata.is_file() {
        true => Ok((file, metadata)),
        false => Err(missing(&"it is not a regular file")),
    }
}

/// Has a code of its own, since `store_unavailable` means that uploads are failing.
pub(crate) fn unreadable(error: io::Error) -> Rejection {
    let rejection = Code::FileUnavailable.because("The server cannot read this file right now.");
    rejection.cause(error)
}
