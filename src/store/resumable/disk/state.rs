//! An upload's record as the file `state.json`. Every call blocks.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use crate::store::resumable::record::Record;

pub(super) const FILE: &str = "state.json";

/// None if there is no such upload.
pub(super) fn read(folder: &Path) -> io::Result<Option<Record>> {
    match fs::read(folder.join(FILE)) {
        Ok(json) => Record::parse(&json).map(Some),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// Replaces the record in one step, durably.
pub(super) fn write(record: &Record, folder: &Path) -> io::Result<()> {
    let draft = folder.join("state.new");
    write_durably(&draft, &serde_json::to_vec(record)?)?;
    fs::rename(draft, folder.join(FILE))?;
    File::open(folder)?.sync_all()
}

pub(super) fn write_durably(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(content)?;
    file.sync_data()
}
