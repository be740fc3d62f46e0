//! Making a one-machine cache of a backup.

use std::fs;
use std::path::{Path, PathBuf};

use lcc_catalog::{Address, Catalog, FORMAT, OpenAs};
use lcc_io::files::if_present;
use lcc_io::{At, NewerFormat};
use lcc_store::folder::{
    BACKUP_SUMMARY, CATALOG, NODE_ID, PACKS, SPOOL, check_finished, spooled_sets,
};

use crate::backup::checksums::{
    CHECKSUMS, Checksums, check_hash, damaged_file, open_listed, pieces_of, write_hashed,
};
use crate::backup::partial_copy::{PartialCopy, has_entry};
use crate::{BackupError, BackupSummary, Result};

/// A backup that was finished, in a format that is known. Nothing here writes to it.
pub struct Backup {
    folder: PathBuf,
    pub summary: BackupSummary,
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
        let path = folder.join(BACKUP_SUMMARY);
        let json = if_present(fs::read(&path)).at("read", &path)?;
        let json = json.ok_or_else(|| BackupError::NotABackup(folder.into()))?;
        if let Ok(Versioned { format: found }) = serde_json::from_slice(&json)
            && found > FORMAT
        {
            return Err(NewerFormat { what: "the backup".into(), found, known: FORMAT }.into());
        }
        let summary =
            serde_json::from_slice(&json).map_err(|_| damaged_file(&path, "is unreadable"))?;
        Ok(Self { folder: folder.into(), summary })
    }

    /// Copies it to a data folder that holds no cache, checking the hash of each file. There it
    /// upgrades an older format, and begins a new epoch. `progress` is told how many bytes are done.
    pub fn restore(&self, folder: &Path, progress: &mut dyn FnMut(u64)) -> Result<()> {
        let files = Checksums::read(&self.folder, self.summary.inventory_sha256)?;
        let copy = PartialCopy::begin(folder, || check_vacant(folder))?;
        let mut done = 0;
        for listed in files {
            let (name, expected) = listed?;
            let from = self.folder.join(&name);
            let (found, size) =
                write_hashed(pieces_of(open_listed(&from)?, &from), &folder.join(&name))?;
            check_hash(&from, found, expected)?;
            done += size;
            progress(done);
        }
        let catalog =
            Catalog::open(Address::Sqlite(folder.join(CATALOG)), OpenAs::Command)?.maintenance();
        let spooled = spooled_sets(&folder.join(SPOOL))?;
        catalog.begin_epoch(&spooled, self.summary.taken_at)?;
        catalog.checkpoint()?;
        drop(catalog);
        copy.finish(None)
    }
}

/// Refuses a folder with any part of a cache: it may be all that is left of something.
fn check_vacant(folder: &Path) -> Result<()> {
    let is_part = |name: &str| name.starts_with(CATALOG) || [NODE_ID, CHECKSUMS].contains(&name);
    let mut is_taken = has_entry(folder, is_part)?;
    for part in [PACKS, SPOOL] {
        is_taken |= has_entry(&folder.join(part), |name| name != "lost+found")?;
    }
    if is_taken { Err(BackupError::HoldsCache(folder.into()).into()) } else { Ok(()) }
}
