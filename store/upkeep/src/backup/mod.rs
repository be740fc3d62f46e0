//! Backups: a folder with the catalog, the packs and the spool of one moment.
//!
//! Both a backup and a restored cache are written as a [`draft`], which nothing takes for whole
//! until all of it is on disk. The [`inventory`] has the hash of each file.

mod draft;
mod inventory;
mod restore;
mod take;

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use lcc_model::Sha256;

pub use restore::Backup;

const FORMAT: u64 = 1;
/// A [`Summary`]. It is written last.
const SUMMARY: &str = "lcc-backup.json";

/// What a backup holds.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Summary {
    format: u64,
    pub taken_at: Timestamp,
    pub providers: u64,
    pub documents: u64,
    pub spooled_sets: u64,
    /// URLs that it lacks, since they were in the spools of other machines.
    pub spooled_elsewhere: u64,
    pub files: u64,
    pub bytes: u64,
    inventory_sha256: Sha256,
}

/// Why a backup is not taken or not restored.
#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("{0} is not empty; name a new folder for each backup")]
    NotEmpty(PathBuf),
    #[error("{0} holds a cache already; move it away, or choose another --data")]
    HoldsCache(PathBuf),
    #[error("another backup or restore is writing to {0}")]
    Busy(PathBuf),
    #[error("{0} is incomplete: the backup or restore that wrote it did not finish; run it again")]
    Incomplete(PathBuf),
    #[error("{0} is not a backup, or not all of one: it has no {SUMMARY}")]
    NotABackup(PathBuf),
    #[error("{0} is a backup; `lcc restore` makes a cache of it")]
    NotRestored(PathBuf),
    #[error("the backup is damaged: {file} {fault}; restore another one")]
    Damaged { file: PathBuf, fault: &'static str },
    #[error(
        "the pack {0} is missing from the cache; run `lcc check --repair`, and then this again"
    )]
    PackMissing(String),
}

/// Serving a backup as it is would change it, and give out positions of the feed a second time.
pub(crate) fn check_servable(folder: &Path) -> Result<(), BackupError> {
    draft::check_finished(folder)?;
    if folder.join(SUMMARY).exists() {
        Err(BackupError::NotRestored(folder.into()))
    } else {
        Ok(())
    }
}
