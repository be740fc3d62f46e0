use std::{io, path::PathBuf};

use lcc_model::{ProviderId, Sha256};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {path}: {cause}")]
    Disk { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("the catalog failed: {0}")]
    Catalog(String),
    #[error("the catalog is damaged ({0}); run `lcc check`")]
    CatalogDamaged(String),
    #[error("{0} is missing or empty, but the packs beside it are not; restore it from a backup")]
    CatalogMissing(PathBuf),
    #[error("{what} has format version {found}, and this lcc knows only {known}; upgrade lcc")]
    NewerFormat { what: String, found: u64, known: u64 },
    #[error("content {sha256} in {pack} is damaged: {fault}")]
    ContentDamaged { sha256: Sha256, pack: String, fault: String },
    #[error("the pack {0} is not in the bucket")]
    PackGone(String),
    #[error("cannot use the bucket {url}: {cause}")]
    Bucket { url: String, cause: String },
    #[error("{flag} is wrong: {cause}")]
    BadAddress { flag: &'static str, cause: String },
    #[error("this cache's content is in {0}")]
    ContentElsewhere(String),
    #[error("{0}")]
    Moved(String),
    #[error("{0}")]
    Front(String),
    #[error("the sub-cache {name} is down: {cause}")]
    SubCache { name: String, cause: Box<Self> },
    #[error("cannot migrate: {0}")]
    Migration(String),
    #[error("there is no provider {0}; `lcc provider list` shows them")]
    NoProvider(ProviderId),
    #[error(transparent)]
    Release(#[from] crate::ReleaseError),
    #[error(transparent)]
    Backup(#[from] crate::BackupError),
    #[error("there is no token named {0:?}; `lcc token list` shows them")]
    NoToken(String),
    #[error("a token named {0:?} exists; revoke it first, or choose another name")]
    TokenExists(String),
}
