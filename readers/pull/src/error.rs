//! The crate's error.

use std::{path::PathBuf, process::ExitStatus};

use lcc_io::FileError;
use lcc_model::Rendition;

/// Why a pull, or the applying of a patch, has stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cache(#[from] lcc_capi::Error),
    #[error("another pull or mirror is working in {}", .0.display())]
    Busy(PathBuf),
    #[error(transparent)]
    Disk(#[from] FileError),
    #[error(transparent)]
    Peers(#[from] lcc_peers::Error),
    /// The database of the folder's state is damaged or cannot be written.
    #[error("cannot use the state in the folder's .lcc: {0}")]
    State(String),
    #[error("the folder's state has format {found}, but this lcc reads {known}; upgrade lcc")]
    Format { found: u64, known: u64 },
    #[error(
        "the folder was pulled with `--as {0}`, and holds nothing else; use that, or another folder"
    )]
    OtherRendition(Rendition),
    #[error(
        "the cache has no documents for these filters and this token, so the folder would be emptied"
    )]
    NothingSelected,
    #[error("this cache has nothing of {0}, so most of the folder would be removed")]
    OtherSites(String),
    #[error(
        "this is another cache, which has only {listed} documents for the folder's {documents}"
    )]
    FewerPages { listed: u64, documents: u64 },
    #[error("{} is no folder that `lcc pull` has made, and has nothing of the update's sites", .0.display())]
    ForeignFolder(PathBuf),
    /// The command of `--exec` has failed.
    #[error("the command after the batch failed ({0}); it will be given those changes again")]
    Hook(ExitStatus),
}

impl Error {
    /// The error for a panic in work on the state. The database panics on some kinds of damage.
    pub(crate) fn crashed() -> Self {
        Self::State("the thread that works on it has crashed".into())
    }
}

/// Converts each of these errors into [`Error::State`].
macro_rules! state_errors {
    ($($type:ty),+) => {$(
        impl From<$type> for Error {
            fn from(error: $type) -> Self {
                Self::State(error.to_string())
            }
        }
    )+};
}

state_errors!(
    redb::CommitError,
    redb::DatabaseError,
    redb::StorageError,
    redb::TableError,
    redb::TransactionError,
    serde_json::Error
);
