use std::path::PathBuf;
use std::{io, process::ExitStatus};

use lcc_model::{DocumentUrl, units::size};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cache(#[from] lcc_capi::Error),
    #[error("another pull or mirror is working in {}", .0.display())]
    Busy(PathBuf),
    #[error("cannot use {}: {cause}", path.display())]
    Disk { path: PathBuf, cause: io::Error },
    #[error("cannot work with peers: {0}")]
    Peers(String),
    #[error("cannot use the state in the folder's .lcc: {0}")]
    State(String),
    #[error("the folder's state has format {found}, but this lcc reads {known}; upgrade lcc")]
    Format { found: u64, known: u64 },
    #[error("the command after the batch failed ({0}); it will be given those changes again")]
    Hook(ExitStatus),
    #[error("the --{moment} command {outcome}")]
    InstallHook { moment: &'static str, outcome: String },
    #[error("it needs {} of disk space, and {} can be used; free some", size(*needed), size(*free))]
    NoSpace { needed: u64, free: u64 },
    #[error("the cache no longer has the content of {0}; make a new release")]
    Gone(DocumentUrl),
    #[error(transparent)]
    Purge(#[from] lcc_capi::internal::PurgeError),
    #[error("the release is no longer wanted")]
    Unwanted,
}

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
