//! The roles among which the processes of a cluster share a cache's work.

/// A part of the cache that a process can run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Role {
    /// Takes notices and registrations
    Uns,
    /// Orders the fetching, commits its results, extracts their Markdown, and tracks sites
    Qm,
    /// Fetches for the qm of the same process
    Bot,
    /// Serves content users and the operator, and delivers subscriptions
    Api,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Uns, Self::Qm, Self::Bot, Self::Api];
}
