//! Upgrading a catalog of an older format, one numbered step at a time.
//!
//! A step copies into new tables, in batches, and leaves the old ones alone. So the catalog is whole
//! in its old format until the step's last transaction, and whole in the new one after it.
//!
//! - `open` decides whether to upgrade, and makes processes of this release take turns.
//! - `preconditions` refuses while an older release uses the catalog, or the disk is too full.
//! - `step` runs a step, and `progress` records how far it has got.
//! - `to_format2` is the step from format 1. It takes its tables from `definitions`.
//! - `format1` has the queries with which a catalog of that format is checked and backed up.

mod definitions;
mod error;
pub(crate) mod format1;
mod open;
mod preconditions;
mod progress;
mod step;
mod steps;
mod to_format2;

pub use error::UpgradeError;
pub use open::IfOlder;
pub(crate) use open::connect;
pub(crate) use steps::{create_in_format, discard_unfinished};
