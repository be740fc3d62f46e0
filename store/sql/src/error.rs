//! Why a statement failed, sorted by whether trying again can help.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// An outage: the database is down, busy, full or read-only. The statement may succeed later.
    #[error("the catalog failed: {0}")]
    Unavailable(String),
    /// The database refuses this statement or its values, and will refuse them every time.
    #[error("the catalog failed: {0}")]
    Rejected(String),
    /// The database holds something that lcc cannot have written.
    #[error("the catalog is damaged ({0}); run `lcc check`")]
    Damaged(String),
    /// A `postgres://` URL cannot be used.
    #[error("--store is wrong: {0}")]
    BadAddress(String),
    /// One of SQLite's files cannot be synced.
    #[error(transparent)]
    File(#[from] lcc_io::FileError),
}

impl Error {
    /// True if the same statement may succeed later.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::File(_))
    }
}
