//! What the user chooses about a mirror.

use std::time::Duration;

use lcc_capi::{Client, internal::Purger};
use lcc_model::{MirrorName, ProviderId};
use lcc_peers::PeerOptions;

/// The settings of one mirror.
pub struct MirrorOptions {
    pub provider: ProviderId,
    /// The name by which the cache knows this mirror.
    pub name: MirrorName,
    /// Clients of the cache, or of relays. When one fails, the next is taken.
    pub upstreams: Vec<Client>,
    /// How many releases stay on disk, the installed one among them.
    pub keep: usize,
    /// How long a visitor stays on one release. Zero sets no cookie.
    pub cookie_time: Duration,
    /// Bytes that staging must leave free.
    pub min_free: u64,
    /// Whether to replace a site that is in the folder, although it is not this provider's.
    pub force: bool,
    pub hooks: Hooks,
    /// The HTTP caches in front of this mirror, which are told of the pages that an install
    /// changes.
    pub purgers: Vec<Purger>,
    /// How to share downloads with other readers. `None` asks only the upstream.
    pub peers: Option<PeerOptions>,
}

/// The user's shell commands around an install. One that fails leaves the mirror on the release
/// that it had.
#[derive(Debug, Clone)]
pub struct Hooks {
    /// Runs when the release is staged, before it counts toward the quorum.
    pub before: Option<String>,
    /// Runs when the mirror has been told to install, just before the swap.
    pub during: Option<String>,
    /// Runs once the release is live.
    pub after: Option<String>,
    /// A command that takes longer is killed, and has failed.
    pub timeout: Duration,
}

impl Hooks {
    pub(crate) fn is_any(&self) -> bool {
        self.before.is_some() || self.during.is_some() || self.after.is_some()
    }
}
