//! What the intake may touch of the store.

use std::path::PathBuf;

use lcc_catalog::{NodeId, ProvidersHandle, QueueStatusHandle, SpoolsHandle};

/// The handles that an [`crate::Intake`] is opened with. Sets reach the queue through the queue
/// manager.
#[derive(Clone)]
pub struct Handles {
    pub providers: ProvidersHandle,
    pub queue_status: QueueStatusHandle,
    pub spools: SpoolsHandle,
    /// The id of this process's spool.
    pub node: NodeId,
    /// The data folder, where pings are held.
    pub folder: PathBuf,
    pub spool_folder: PathBuf,
    /// The disk of those folders.
    pub space: lcc_io::Space,
}

impl lcc_io::Blocking for Handles {}
