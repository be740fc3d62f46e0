//! The refusal to read what a later release wrote.

/// A file or a database has a format that this program does not know yet.
#[derive(Debug, thiserror::Error)]
#[error("{what} has format version {found}, and this lcc knows only {known}; upgrade lcc")]
pub struct NewerFormat {
    /// The file or the database, as the user knows it.
    pub what: String,
    pub found: u64,
    pub known: u64,
}
