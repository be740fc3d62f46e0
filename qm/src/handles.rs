//! What the queue manager may touch of the store.

use lcc_catalog::{AssignmentHandle, LeaseKeeper, NodeId, NodesHandle, QueueHandle};
use lcc_io::Space;
use lcc_store::Bodies;

/// The handles that a [`crate::Manager`] is started with.
pub struct Handles {
    pub queue: QueueHandle,
    pub bodies: Bodies,
    /// The disk of the data folder.
    pub space: Space,
    /// The keeper of this manager's lease.
    pub lease: LeaseKeeper,
    /// Shares out the providers among the managers that have a lease.
    pub assignment: AssignmentHandle,
    /// This process's id.
    pub node: NodeId,
    /// Where it reports what it is fetching.
    pub nodes: NodesHandle,
}
