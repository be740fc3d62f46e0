//! The state that the tasks of one node share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::{sync::Semaphore, time::Instant};
use tokio_util::sync::CancellationToken;

use crate::discovery::{Discovery, NodeId};
use crate::{contacts::Contacts, group::Group, local_bodies::LocalBodies, named::NamedPeers};

pub struct Node {
    pub id: NodeId,
    pub group: Group,
    pub bodies: LocalBodies,
    pub named: NamedPeers,
    pub discovery: Mutex<Discovery>,
    /// Cancelled once the first request for peers has had its time.
    pub first_search_done: CancellationToken,
    pub contacts: Contacts,
    pub willing: AtomicBool,
    pub uploads: Arc<Semaphore>,
    pub last_asked: Mutex<Option<Instant>>,
}

impl Node {
    pub fn is_willing(&self) -> bool {
        self.willing.load(Relaxed)
    }
}
