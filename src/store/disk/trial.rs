//! A request's folder with one small file, for `spoolgate doctor`. Every call blocks.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::secret::{self, Source};
use crate::base::id::Id;
use crate::base::keys::Keys;
use crate::config;

/// Dropping it removes all that it made: the folder, and the secret and the spool if they were new.
pub(crate) struct Trial {
    id: Id,
    spool: PathBuf,
    /// The spool and those of its ancestors that were missing, innermost first.
    made: Vec<PathBuf>,
    folder: Option<Folder>,
    secret: Option<Source>,
}

impl Trial {
    pub(crate) fn begin(config: &config::Spool) -> io::Result<Self> {
        let is_missing = |dir: &&Path| dir.symlink_metadata().is_err();
        let missing = config.dir.ancestors().take_while(is_missing);
        let mut trial = Self {
            id: Id::random(),
            spool: config.dir.clone(),
            made: missing.map(Path::to_owned).collect(),
            folder: None,
            secret: None,
        };
        let folder = trial.folder.insert(Folder::create(&config.dir, trial.id)?);
        let mut file = folder.create_file("0", config.file_mode)?;
        file.write_all(b"spoolgate doctor\n")?;
        // A full disk may show only now.
        file.sync_all()?;
        Ok(trial)
    }

    pub(crate) fn id(&self) -> Id {
        self.id
    }

    pub(crate) fn made_the_spool(&self) -> bool {
        !self.made.is_empty()
    }

    /// The keys that a gateway would have. Call it once.
    pub(crate) fn keys(&mut self) -> io::Result<(Keys, &Source)> {
        let (keys, source) = secret::find(&self.spool)?;
        Ok((keys, self.secret.insert(source)))
    }

    pub(crate) fn link(&self) -> io::Result<()> {
        let folder = self.spool.join(self.id.as_str());
        fs::hard_link(folder.join("0"), folder.join("1"))?;
        fs::remove_file(folder.join("1"))
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        // A folder that stays is marked, so a gateway's next sweep takes it.
        let _ = self.folder.take().map(|folder| folder.try_remove());
        if let Some(Source::NewFile { .. }) = self.secret {
            let _ = fs::remove_file(self.spool.join(secret::FILE_NAME));
        }
        // Each fails unless the folder is empty.
        for dir in &self.made {
            let _ = fs::remove_dir(dir);
        }
    }
}
