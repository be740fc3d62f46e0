//! The crate's error.

use std::{path::PathBuf, time::Duration};

use lcc_io::{FileError, NewerFormat};

/// Why indexing or a search has stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cache(#[from] lcc_capi::Error),
    /// The feed lacks most of the index's pages, which is more likely a slip than a wish.
    #[error(
        "{unlisted} of the index's pages would be removed, as the cache lists only {listed} for these filters; they are kept"
    )]
    MassRemoval { unlisted: u64, listed: u64 },
    #[error(
        "this cache has none of the index's pages, so they would all be removed; they are kept"
    )]
    OtherCache,
    #[error("another `lcc index` writes to {0}")]
    OtherWriter(String),
    /// The index lacks records just after it has taken them, time and again.
    #[error("{0} keeps losing what is written to it")]
    KeepsLosing(String),
    #[error(transparent)]
    Format(#[from] NewerFormat),

    #[error("{} holds no index", .0.display())]
    NoIndex(PathBuf),
    #[error("{} holds files that are no part of an index of lcc's", .0.display())]
    ForeignFolder(PathBuf),
    #[error(transparent)]
    Disk(#[from] FileError),
    #[error("the disk of {} is full", .0.display())]
    DiskFull(PathBuf),
    /// The folder's files are damaged, or cannot be written.
    #[error("cannot use the index in {}: {cause}", folder.display())]
    Folder { folder: PathBuf, cause: String },

    /// The engine is down, busy or out of reach.
    #[error("{0}")]
    EngineDown(String),
    /// The engine wants a key, another key, or one with more rights.
    #[error("{0}")]
    EngineKey(String),
    /// The engine has refused a request, or something else answers at its address.
    #[error("{0}")]
    Engine(String),
}

impl Error {
    /// How long a follower waits after this error, or `None` if waiting would not help.
    pub(crate) fn retry_delay(&self, backoff: Duration) -> Option<Duration> {
        match self {
            Self::Cache(error) => error.retry_delay(backoff),
            Self::OtherCache
            | Self::DiskFull(_)
            | Self::Disk(_)
            | Self::Folder { .. }
            | Self::EngineDown(_)
            | Self::Engine(_) => Some(backoff),
            _ => None,
        }
    }

    /// True if the cache or the engine is only away, or the disk full.
    pub fn is_outage(&self) -> bool {
        matches!(
            self,
            Self::EngineDown(_) | Self::DiskFull(_) | Self::Cache(lcc_capi::Error::TryLater { .. })
        )
    }
}
