//! The choices with which a connection is opened, and a transaction begun.

/// The kind of process that opens a database. It decides how long a write waits for another process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OpenAs {
    /// Gives up within seconds, since it has a spool to fall back on.
    Server,
    /// Waits much longer, since a person would only run it again.
    Command,
}

/// How a transaction begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Sees one moment, and writes nothing.
    Snapshot,
    /// Excludes all other writers, and is on disk when it commits.
    Durable,
    /// Excludes all other writers. A power cut may undo it, whole.
    Unsynced,
}
