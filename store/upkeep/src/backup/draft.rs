//! A folder that is being filled with a cache's files.
//!
//! A marker is synced before the first of them, and goes after the last. A draft that fails removes
//! what it wrote. One that is killed leaves the marker, and the next draft there starts afresh.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::{BackupError, inventory::INVENTORY};
use crate::disk::{self, At};
use crate::place::{CATALOG, PACKS, SPOOL};
use crate::{Result, content::unless_gone};

const MARKER: &str = "lcc-incomplete";

pub struct Draft {
    pub folder: PathBuf,
    /// Locked for as long as the draft lives.
    marker: File,
    is_finished: bool,
}

pub fn check_finished(folder: &Path) -> Result<(), BackupError> {
    if folder.join(MARKER).exists() { Err(BackupError::Incomplete(folder.into())) } else { Ok(()) }
}

/// Whether a folder has an entry that `counts`.
pub fn has_entry(folder: &Path, counts: impl Fn(&str) -> bool) -> Result<bool> {
    for entry in unless_gone(fs::read_dir(folder)).at("list", folder)?.into_iter().flatten() {
        let name = entry.at("list", folder)?.file_name();
        if name != MARKER && counts(&name.to_string_lossy()) {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Draft {
    /// `check_vacant` refuses a folder with anything that must not be written over.
    pub fn begin(folder: &Path, check_vacant: impl Fn() -> Result<()>) -> Result<Self> {
        let path = folder.join(MARKER);
        let marker = match unless_gone(File::options().write(true).open(&path)).at("open", &path)? {
            Some(left_behind) => left_behind,
            None => {
                check_vacant()?;
                disk::create_folder(folder)?;
                File::create_new(&path).at("create", &path)?
            }
        };
        match marker.try_lock() {
            Err(TryLockError::Error(error)) => return Err(error).at("lock", &path),
            // The draft that had the lock may have finished just now.
            Ok(()) if path.exists() => {}
            _ => return Err(BackupError::Busy(folder.into()).into()),
        }
        let draft = Self { folder: folder.into(), marker, is_finished: false };
        disk::sync_folder(folder)?;
        draft.clear()?;
        [PACKS, SPOOL].iter().try_for_each(|name| disk::create_folder(&folder.join(name)))?;
        Ok(draft)
    }

    /// Ends the draft, whose files must have been synced. In one step with that, it can add a
    /// last file of this name and content.
    pub fn finish(mut self, last: Option<(&str, &[u8])>) -> Result<()> {
        let (folder, path) = (self.folder.clone(), self.folder.join(MARKER));
        [PACKS, SPOOL, ""].iter().try_for_each(|name| disk::sync_folder(&folder.join(name)))?;
        match last {
            Some((name, content)) => (self.marker.set_len(0))
                .and_then(|()| self.marker.write_all(content))
                .and_then(|()| self.marker.sync_all())
                .and_then(|()| fs::rename(&path, folder.join(name)))
                .at("write", &path)?,
            None => fs::remove_file(&path).at("delete", &path)?,
        }
        self.is_finished = true;
        disk::sync_folder(&folder)
    }

    fn clear(&self) -> Result<()> {
        let catalog = ["", "-journal", "-wal", "-shm"].map(|end| format!("{CATALOG}{end}"));
        for name in catalog.iter().map(String::as_str).chain([INVENTORY]) {
            let path = self.folder.join(name);
            unless_gone(fs::remove_file(&path)).at("delete", &path)?;
        }
        for path in [PACKS, SPOOL].map(|name| self.folder.join(name)) {
            // Only its files: the folder may be a mount point, or a link to another disk.
            for entry in unless_gone(fs::read_dir(&path)).at("list", &path)?.into_iter().flatten() {
                let file = entry.at("list", &path)?.path();
                file.is_file().then(|| fs::remove_file(&file).at("delete", &file)).transpose()?;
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
        disk::sync_folder(&self.folder)?;
        let marker = self.folder.join(MARKER);
        fs::remove_file(&marker).at("delete", &marker)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_finished
            && let Err(error) = self.abandon()
        {
            tracing::warn!(%error, "an incomplete copy is left behind");
        }
    }
}
