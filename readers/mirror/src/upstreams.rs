//! The servers that a mirror may follow: the cache, or relays that stand in for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use lcc_capi::{Client, internal::ReleaseClient};
use lcc_peers::{Downloader, Peers};

use crate::MirrorOptions;

/// The upstreams in the user's order, and which of them is in use.
pub struct Upstreams {
    list: Vec<Upstream>,
    current: AtomicUsize,
}

/// The clients for one upstream.
pub struct Upstream {
    /// Its position in the list.
    index: usize,
    pub releases: ReleaseClient,
    pub downloader: Downloader,
}

impl Upstreams {
    pub fn new(
        MirrorOptions { upstreams, provider, .. }: &MirrorOptions,
        peers: Option<Arc<Peers>>,
    ) -> Self {
        let upstream = |(index, client): (_, &Client)| Upstream {
            index,
            releases: ReleaseClient::new(client.clone(), *provider, None),
            downloader: Downloader { client: client.clone(), peers: peers.clone() },
        };
        Self { list: upstreams.iter().enumerate().map(upstream).collect(), current: 0.into() }
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    pub fn current(&self) -> &Upstream {
        &self.list[self.current.load(Relaxed)]
    }

    /// Turns to the next upstream on the list, unless another failure of this one has already done
    /// so.
    pub fn switch_from(&self, failed: &Upstream) {
        let next = (failed.index + 1) % self.list.len();
        self.current.compare_exchange(failed.index, next, Relaxed, Relaxed).ok();
    }
}
