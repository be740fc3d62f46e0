//! What several processes, or several caches, need to work as one: leases, the sharing out of
//! providers, each node's gauges, and a front's map of its sub-caches.

mod assignment;
pub(crate) mod copied_change;
pub(crate) mod lease;
mod lease_keeper;
mod nodes;
mod provider_move;
pub(crate) mod shard_map;

pub use assignment::AssignmentHandle;
pub use lease::{Lease, LeaseKind, LeasesHandle};
pub use lease_keeper::{LeaseKeeper, Tenure};
pub use nodes::{NodeGauges, NodeId, NodesHandle};
pub use provider_move::{StageCopies, TransferHandle};
pub use shard_map::{Home, ShardMapHandle, SubCache};
