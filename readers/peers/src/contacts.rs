//! What this node remembers about each peer that it has asked.

use std::{collections::HashMap, net::SocketAddr};

use parking_lot::Mutex;
use tokio::time::Instant;

/// The [`Contact`] of each peer, by the address at which the peer serves.
#[derive(Default)]
pub struct Contacts(Mutex<HashMap<SocketAddr, Contact>>);

/// The connection to one peer, and how well that peer has answered.
pub struct Contact {
    /// Made for the first request, and then kept for its open connections.
    pub http: Option<reqwest::Client>,
    /// How many requests in a row have failed.
    pub failures: u32,
    /// The peer is not asked before this time.
    pub paused_until: Instant,
}

impl Contacts {
    /// Applies `change` to the peer's contact, which is made if there is none.
    pub fn update<T>(&self, address: SocketAddr, change: impl FnOnce(&mut Contact) -> T) -> T {
        let new = || Contact { http: None, failures: 0, paused_until: Instant::now() };
        change(self.0.lock().entry(address).or_insert_with(new))
    }

    /// Drops the contacts of peers that are no longer `known`. A paused one stays, so that a peer
    /// cannot end its pause by announcing itself again.
    pub fn prune(&self, known: &[SocketAddr]) {
        let now = Instant::now();
        self.0
            .lock()
            .retain(|address, contact| known.contains(address) || contact.paused_until > now);
    }

    /// Takes the peers that must not be asked yet out of `addresses`.
    pub fn remove_paused(&self, addresses: &mut Vec<SocketAddr>) {
        let (contacts, now) = (self.0.lock(), Instant::now());
        addresses.retain(|address| contacts.get(address).is_none_or(|it| it.paused_until <= now));
    }
}
