//! The state that the tasks of one node share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::{sync::Semaphore, time::Instant};
use tokio_util::sync::CancellationToken;

use crate::discovery::{Discovery, NodeId};
use crate::{contacts::Contacts, group::Group, local_bodies::LocalBodies, named::NamedPeers};

/// One member of a trust group. `client.rs` has its methods for asking peers.
pub struct Node {
    pub id: NodeId,
    pub group: Group,
    pub bodies: LocalBodies,
    pub named: NamedPeers,
    pub discovery: Mutex<Discovery>,
    /// Cancelled once the first multicast request has had time to be answered. Downloads wait for
    /// it.
    pub first_search_done: CancellationToken,
    pub contacts: Contacts,
    /// Whether the machine could spare the effort to serve when that was last checked.
    pub willing: AtomicBool,
    /// Limits how many requests for parts are answered at once.
    pub uploads: Arc<Semaphore>,
    /// When a peer last sent a request.
    pub last_asked: Mutex<Option<Instant>>,
}

impl Node {
    pub fn is_willing(&self) -> bool {
        self.willing.load(Relaxed)
    }
}
