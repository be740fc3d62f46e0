//! The peers that the user has named with `--peer`. Their names are looked up again and again,
//! since a name may get its address late, or get another.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::net::lookup_host;
use tokio::time::{sleep, timeout};

const LOOK_UP_EVERY: Duration = Duration::from_secs(30);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(5);

/// Each `HOST:PORT`, with the last address that it had.
pub struct NamedPeers(Mutex<BTreeMap<String, Option<SocketAddr>>>);

impl NamedPeers {
    pub async fn look_up(names: &[String]) -> Self {
        let named = Self(Mutex::new(names.iter().map(|name| (name.clone(), None)).collect()));
        named.refresh().await;
        for (name, _) in named.0.lock().iter().filter(|(_, address)| address.is_none()) {
            tracing::warn!("the peer {name:?} has no address; going on without it for now");
        }
        named
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.0.lock().values().flatten().copied().collect()
    }

    /// Looks the names up at intervals, and never returns.
    pub async fn keep_fresh(&self) {
        loop {
            sleep(LOOK_UP_EVERY).await;
            self.refresh().await;
        }
    }

    async fn refresh(&self) {
        let names: Vec<_> = self.0.lock().keys().cloned().collect();
        let addresses = join_all(names.iter().map(|name| address_of(name))).await;
        self.0.lock().extend(names.into_iter().zip(addresses).filter(|(_, it)| it.is_some()));
    }
}

/// Looks a name up. An IPv4 address is preferred, since peers listen on IPv4 by default.
async fn address_of(name: &str) -> Option<SocketAddr> {
    timeout(LOOKUP_TIMEOUT, lookup_host(name)).await.ok()?.ok()?.min_by_key(SocketAddr::is_ipv6)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_without_an_address_leaves_the_others_in_use_and_is_tried_again() {
        // No resolver is asked for a name with a NUL in it.
        let named = NamedPeers::look_up(&["no\0where:1".into(), "localhost:2".into()]).await;
        let local = |port| SocketAddr::from(([127, 0, 0, 1], port));
        assert_eq!(named.addresses(), [local(2)]);

        named
            .0
            .lock()
            .extend([("localhost:2".into(), None), ("no\0where:1".into(), Some(local(1)))]);
        named.refresh().await;
        assert_eq!(named.addresses(), [local(2), local(1)]);
    }
}
