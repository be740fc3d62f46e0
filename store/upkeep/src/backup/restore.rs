//! Making a one-machine cache of a backup.

use std::fs;
use std::path::{Path, PathBuf};

use super::draft::{Draft, check_finished, has_entry};
use super::inventory::{INVENTORY, Inventory, check_hash, copy, damaged, open_listed, pieces_of};
use super::{BackupError, FORMAT, SUMMARY, Summary};
use crate::content::unless_gone;
use crate::disk::At;
use crate::place::{CATALOG, NODE_ID, PACKS, SPOOL, spooled_sets};
use crate::sql::Address;
use crate::{Catalog, Error, Opener, Result};

/// A backup that was finished, in a format that is known. Nothing here writes to it.
pub struct Backup {
    folder: PathBuf,
    pub summary: Summary,
}

/// What the summary of every later format has too.
#[derive(serde::Deserialize)]
struct Versioned {
    format: u64,
}

impl Backup {
    pub fn open(folder: &Path) -> Result<Self> {
        fs::read_dir(folder).at("open", folder)?;
        check_finished(folder)?;
        let path = folder.join(SUMMARY);
        let json = unless_gone(fs::read(&path)).at("read", &path)?;
        let json = json.ok_or_else(|| BackupError::NotABackup(folder.into()))?;
        if let Ok(Versioned { format: found }) = serde_json::from_slice(&json)
            && found > FORMAT
        {
            return Err(Error::NewerFormat { what: "the backup".into(), found, known: FORMAT });
        }
        let summary = serde_json::from_slice(&json).map_err(|_| damaged(&path, "is unreadable"))?;
        Ok(Self { folder: folder.into(), summary })
    }

    /// Copies it to a data folder that holds no cache, checking the hash of each file, and begins
    /// a new epoch there. `progress` is told how many bytes are done.
    pub fn restore(&self, folder: &Path, progress: &mut dyn FnMut(u64)) -> Result<()> {
        let files = Inventory::read(&self.folder, self.summary.inventory_sha256)?;
        let draft = Draft::begin(folder, || check_vacant(folder))?;
        let mut done = 0;
        for listed in files {
            let (name, expected) = listed?;
            let from = self.folder.join(&name);
            let (found, size) = copy(pieces_of(open_listed(&from)?, &from), &folder.join(&name))?;
            check_hash(&from, found, expected)?;
            done += size;
            progress(done);
        }
        let catalog = Catalog::open(Address::Sqlite(folder.join(CATALOG)), Opener::Command)?;
        let spooled = spooled_sets(&folder.join(SPOOL))?;
        catalog.write(|tx| tx.begin_epoch(&spooled, self.summary.taken_at))?;
        catalog.close()?;
        draft.finish(None)
    }
}

/// Any part of a cache counts: it may be all that is left of something.
fn check_vacant(folder: &Path) -> Result<()> {
    let is_part = |name: &str| name.starts_with(CATALOG) || [NODE_ID, INVENTORY].contains(&name);
    let mut is_taken = has_entry(folder, is_part)?;
    for part in [PACKS, SPOOL] {
        is_taken |= has_entry(&folder.join(part), |name| name != "lost+found")?;
    }
    if is_taken { Err(BackupError::HoldsCache(folder.into()).into()) } else { Ok(()) }
}
