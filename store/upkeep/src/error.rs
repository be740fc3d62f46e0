//! Why upkeep fails.

use std::path::PathBuf;

use lcc_store::folder::BACKUP_SUMMARY;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Catalog(#[from] lcc_catalog::Error),
    #[error(transparent)]
    Packs(#[from] lcc_packs::Error),
    #[error(transparent)]
    File(#[from] lcc_io::FileError),
    #[error(transparent)]
    NewerFormat(#[from] lcc_io::NewerFormat),
    /// An error of the store that is none of those above.
    #[error(transparent)]
    Store(lcc_store::Error),
    #[error(transparent)]
    Backup(#[from] BackupError),
}

impl From<lcc_store::Error> for Error {
    fn from(error: lcc_store::Error) -> Self {
        match error {
            lcc_store::Error::Catalog(error) => Self::Catalog(error),
            lcc_store::Error::Packs(error) => Self::Packs(error),
            lcc_store::Error::File(error) => Self::File(error),
            lcc_store::Error::NewerFormat(error) => Self::NewerFormat(error),
            other => Self::Store(other),
        }
    }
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

    #[error("{0} is not a backup, or not all of one: it has no {BACKUP_SUMMARY}")]
    NotABackup(PathBuf),

    #[error("the backup is damaged: {file} {fault}; restore another one")]
    Damaged { file: PathBuf, fault: &'static str },
    #[error(
        "the pack {0} is missing from the cache; run `lcc check --repair`, and then this again"
    )]
    PackMissing(String),
}
