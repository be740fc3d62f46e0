//! Backups: a folder with the catalog, the packs and the spool of one moment.
//!
//! Both a backup and a restored cache are written as a [`partial_copy`], which nothing takes for
//! whole until all of it is on disk. [`checksums`] lists the hash of each file.

mod checksums;
mod partial_copy;
mod restore;
mod summary;
mod take;

pub use restore::Backup;
pub use summary::BackupSummary;
pub use take::back_up;
