//! Looking after a cache's data: checking and repairing it, compacting it, backing it up, and
//! moving it to PostgreSQL and a bucket.
//!
//! A restore and a move need the server stopped. The rest works in short steps, and can run beside
//! one. [`run_schedule`] runs the server's background jobs: expiry, releases and compaction.

mod backup;
mod check;
mod compact;
mod error;
mod holes;
mod migrate;
mod repair;
mod schedule;
mod shrink;
mod steady_clock;

pub use backup::{Backup, BackupSummary, back_up};
pub use check::{Damage, Findings, check};
pub use compact::{Compacted, Compactor, Effort};
pub use error::{BackupError, Error, Result};
pub use migrate::{Migrated, migrate};
pub use repair::{Repaired, repair};
pub use schedule::{Retention, run_schedule};
