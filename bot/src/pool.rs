//! Connections that are kept alive between requests.

use std::{collections::VecDeque, sync::Arc, sync::Weak, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::connection::Connection;

/// Over all origins, so that many sites can't use up the process's file descriptors.
const CAPACITY: usize = 256;
const KEEP_FOR: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Pool(Arc<Mutex<Idle>>);

#[derive(Default)]
struct Idle {
    /// With the time at which each is closed, soonest first.
    connections: VecDeque<(Instant, Connection)>,
    sweeping: bool,
}

impl Pool {
    /// The connection to `origin` that was used last.
    pub fn take(&self, origin: &str) -> Option<Connection> {
        let connections = &mut self.0.lock().connections;
        let at = connections.iter().rposition(|(_, idle)| idle.origin.as_str() == origin)?;
        connections.remove(at).map(|(_, connection)| connection)
    }

    pub fn keep(&self, connection: Connection) {
        if !connection.is_open() {
            return;
        }
        let mut idle = self.0.lock();
        if idle.connections.len() == CAPACITY {
            idle.connections.pop_front();
        }
        idle.connections.push_back((Instant::now() + KEEP_FOR, connection));
        if !std::mem::replace(&mut idle.sweeping, true) {
            tokio::spawn(sweep(Arc::downgrade(&self.0)));
        }
    }
}

impl Idle {
    /// Closes what has expired, and says when to look again.
    fn expire(&mut self) -> Option<Instant> {
        let now = Instant::now();
        self.connections.retain(|(until, _)| *until > now);
        self.sweeping = !self.connections.is_empty();
        self.connections.front().map(|(until, _)| *until)
    }
}

async fn sweep(idle: Weak<Mutex<Idle>>) {
    while let Some(next) = idle.upgrade().and_then(|idle| idle.lock().expire()) {
        sleep_until(next).await;
    }
}
