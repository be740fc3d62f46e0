//! Connections that are kept alive between requests.

use std::{collections::VecDeque, sync::Arc, sync::Weak, time::Duration};

use lcc_io::bounds::Sockets;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::connection::Connection;

const KEEP_FOR: Duration = Duration::from_secs(30);

/// The idle connections of one bot.
pub struct Pool {
    idle: Arc<Mutex<Idle>>,
    /// The most idle connections over all origins.
    capacity: usize,
}

impl Default for Pool {
    fn default() -> Self {
        Self { idle: Arc::default(), capacity: Sockets::Idle.count() }
    }
}

#[derive(Default)]
struct Idle {
    /// Each connection with the time at which it will be closed, soonest first.
    connections: VecDeque<(Instant, Connection)>,
    /// True while a [`sweep`] task runs.
    sweeping: bool,
}

impl Pool {
    /// Takes out the connection to `origin` that was used last.
    pub fn take(&self, origin: &str) -> Option<Connection> {
        let connections = &mut self.idle.lock().connections;
        let at = connections.iter().rposition(|(_, idle)| idle.origin.as_str() == origin)?;
        connections.remove(at).map(|(_, connection)| connection)
    }

    /// Keeps a connection for reuse. If the pool is full, the oldest is closed.
    pub fn keep(&self, connection: Connection) {
        if !connection.is_open() {
            return;
        }
        let mut idle = self.idle.lock();
        if idle.connections.len() == self.capacity {
            idle.connections.pop_front();
        }
        idle.connections.push_back((Instant::now() + KEEP_FOR, connection));
        if !idle.sweeping {
            idle.sweeping = true;
            tokio::spawn(sweep(Arc::downgrade(&self.idle)));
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

/// Closes connections as they expire, until the pool is empty or dropped.
async fn sweep(idle: Weak<Mutex<Idle>>) {
    while let Some(next) = idle.upgrade().and_then(|idle| idle.lock().expire()) {
        sleep_until(next).await;
    }
}
