//! Looking after a cache's data: checking and repairing it, compacting it, backing it up, and
//! moving it to PostgreSQL and a bucket.
//!
//! All but restoring and moving works in short steps, so it can run beside a server.
//! [`run_schedule`] is what the server runs by itself.

mod backup;
mod check;
mod compact;
mod error;
mod migrate;
mod repair;
mod schedule;
mod shrink;

pub use backup::{Backup, BackupSummary, back_up};
pub use check::{Damage, Findings, check};
pub use compact::{Compacted, Compactor, Effort};
pub use error::{BackupError, Error, Result};
pub use migrate::{Migrated, migrate};
pub use repair::{Repaired, repair};
pub use schedule::{Retention, run_schedule};
