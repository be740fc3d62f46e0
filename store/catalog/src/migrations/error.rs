//! Why a catalog of an older format is not upgraded.

use lcc_model::units::size;

#[derive(Debug, thiserror::Error)]
pub enum UpgradeError {
    /// The processes that were found. There may be others.
    #[error(
        "the catalog has to be upgraded, but it is in use by {}; stop every process of the older \
         lcc on this cache, also a front before it, let any backup or check end, and try again",
        if .0.is_empty() { "another process".into() } else { .0.join(" and ") }
    )]
    InUse(Vec<String>),
    #[error(
        "the catalog has to be upgraded, but `lcc backup` is running on it; try again when that \
         has ended, or two minutes after it was killed"
    )]
    BackupRunning,
    #[error(
        "upgrading the catalog needs {} of free space in {folder}, which has {}; make room, and \
         try again",
        size(*.needed),
        size(*.available)
    )]
    NoRoom { folder: String, needed: u64, available: u64 },
    #[error(
        "its catalog has the older format {0}; stop the older lcc there and start this one, which \
         upgrades it"
    )]
    Needed(u64),
    #[error("another process is upgrading its catalog")]
    Running,
    #[error("another process has upgraded the catalog meanwhile; run this again")]
    Overtaken,
    #[error(
        "the upgrade to format {to} failed, which leaves the data whole, and can be run again: \
         {cause}"
    )]
    Failed { to: u64, cause: lcc_sql::Error },
}
