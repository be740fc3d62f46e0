//! A folder that a backup or a restore is filling with a cache's files.
//!
//! A marker is synced before the first of them, and goes after the last. A copy that fails removes
//! what it wrote. One that is killed leaves the marker, and the next copy there starts afresh.

use std::fs;
use std::fs::{File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use lcc_io::files::if_present;
use lcc_io::{At, files};
use lcc_store::folder::{CATALOG, INCOMPLETE, PACKS, SPOOL};

use crate::backup::checksums::CHECKSUMS;
use crate::{BackupError, Result};

/// A folder that is being filled. Dropping it before [`Self::finish`] removes what was written.
pub struct PartialCopy {
    pub folder: PathBuf,
    /// The file that marks the folder as incomplete. Its lock keeps a second copy out.
    marker: File,
    is_finished: bool,
}

/// Whether a folder has an entry that `counts`.
pub fn has_entry(folder: &Path, counts: impl Fn(&str) -> bool) -> Result<bool> {
    for entry in if_present(fs::read_dir(folder)).at("list", folder)?.into_iter().flatten() {
        let name = entry.at("list", folder)?.file_name();
        if name != INCOMPLETE && counts(&name.to_string_lossy()) {
            return Ok(true);
        }
    }
    Ok(false)
}

impl PartialCopy {
    /// `check_vacant` refuses a folder with anything that must not be written over.
    pub fn begin(folder: &Path, check_vacant: impl Fn() -> Result<()>) -> Result<Self> {
        let path = folder.join(INCOMPLETE);
        let marker = match if_present(File::options().write(true).open(&path)).at("open", &path)? {
            Some(left_behind) => left_behind,
            None => {
                check_vacant()?;
                files::create_folder(folder)?;
                File::create_new(&path).at("create", &path)?
            }
        };
        match marker.try_lock() {
            Err(TryLockError::Error(error)) => return Ok(Err(error).at("lock", &path)?),
            // The copy that had the lock may have finished just now.
            Ok(()) if path.exists() => {}
            _ => return Err(BackupError::Busy(folder.into()).into()),
        }
        let copy = Self { folder: folder.into(), marker, is_finished: false };
        files::sync_folder(folder)?;
        copy.clear()?;
        [PACKS, SPOOL].iter().try_for_each(|name| files::create_folder(&folder.join(name)))?;
        Ok(copy)
    }

    /// Ends the copy, whose files must have been synced. In one step with that, it can add a
    /// last file of this name and content.
    pub fn finish(mut self, last: Option<(&str, &[u8])>) -> Result<()> {
        let (folder, path) = (self.folder.clone(), self.folder.join(INCOMPLETE));
        [PACKS, SPOOL, ""].iter().try_for_each(|name| files::sync_folder(&folder.join(name)))?;
        match last {
            Some((name, content)) => (self.marker.set_len(0))
                .and_then(|()| self.marker.write_all(content))
                .and_then(|()| self.marker.sync_all())
                .and_then(|()| fs::rename(&path, folder.join(name)))
                .at("write", &path)?,
            None => fs::remove_file(&path).at("delete", &path)?,
        }
        self.is_finished = true;
        files::sync_folder(&folder)?;
        Ok(())
    }

    /// Deletes every file of a cache from the folder.
    fn clear(&self) -> Result<()> {
        let catalog = ["", "-journal", "-wal", "-shm"].map(|end| format!("{CATALOG}{end}"));
        for name in catalog.iter().map(String::as_str).chain([CHECKSUMS]) {
            let path = self.folder.join(name);
            if_present(fs::remove_file(&path)).at("delete", &path)?;
        }
        for path in [PACKS, SPOOL].map(|name| self.folder.join(name)) {
            // Only its files: the folder may be a mount point, or a link to another disk.
            for entry in if_present(fs::read_dir(&path)).at("list", &path)?.into_iter().flatten() {
                let file = entry.at("list", &path)?.path();
                if file.is_file() {
                    fs::remove_file(&file).at("delete", &file)?;
                }
            }
        }
        Ok(())
    }

    fn abandon(&self) -> Result<()> {
        self.clear()?;
        for name in [PACKS, SPOOL] {
            // An empty folder that has to stay does no harm.
            fs::remove_dir(self.folder.join(name)).ok();
        }
        files::sync_folder(&self.folder)?;
        let marker = self.folder.join(INCOMPLETE);
        fs::remove_file(&marker).at("delete", &marker)?;
        Ok(())
    }
}

impl Drop for PartialCopy {
    fn drop(&mut self) {
        if !self.is_finished
            && let Err(error) = self.abandon()
        {
            tracing::warn!(%error, "an incomplete copy is left behind");
        }
    }
}
