//! The order among providers.

use std::cmp::Reverse;

use lcc_model::ProviderId;

/// The order in which providers get a free slot: by priority, then notices before the
/// tracker's requests, then by who has waited longest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub priority: Reverse<i32>,
    /// True if all its work is the tracker's.
    pub only_polls: bool,
    /// The scheduler's counter when the provider arrived, or last started a request.
    pub turn: u64,
    pub provider: ProviderId,
}
