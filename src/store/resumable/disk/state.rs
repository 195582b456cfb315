//! An upload's record as the file `state.json`. Every call blocks.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use crate::store::disk::folder::if_found;
use crate::store::resumable::record::Record;

pub(super) const FILE: &str = "state.json";

/// None if there is no such upload.
pub(super) fn read(folder: &Path) -> io::Result<Option<Record>> {
    let json = if_found(fs::read(folder.join(FILE)))?;
    json.map(|json| Record::parse(&json)).transpose()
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
