//! Releases: snapshots of a provider's documents, and their rollout to its mirrors.
//!
//! A release is a position in the feed. `release_files` is the part of the provider's feed that
//! releases need: each row is a change, and says at which position a later one ended it. So making
//! a release copies only the changes since the last, and the difference between two is a range.

pub(crate) mod capture;
mod error;
pub(crate) mod files;
mod mirrors;
mod namesakes;
pub(crate) mod orders;
mod overview;
pub(crate) mod pruning;
mod quorum;
mod record;
mod rollout;
pub(crate) mod transfer;

use crate::database::handles;

pub use error::ReleaseError;
pub use orders::IfEmpty;
pub use rollout::Rollout;

handles! {
    /// Orders, lists and rolls out releases, and hears from mirrors.
    pub struct ReleasesHandle;
}
