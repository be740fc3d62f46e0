//! What the queue manager may touch of the store.

use lcc_catalog::{AssignmentHandle, LeaseKeeper, NodeId, NodesHandle, QueueHandle};
use lcc_store::Bodies;

/// The handles that a [`crate::Manager`] is started with.
pub struct Handles {
    pub queue: QueueHandle,
    pub bodies: Bodies,
    /// The keeper of this manager's lease, and the sharing out of providers under it.
    pub lease: LeaseKeeper,
    pub assignment: AssignmentHandle,
    /// This process's id, and where it reports what it is fetching.
    pub node: NodeId,
    pub nodes: NodesHandle,
}
