//! What the user chooses about a mirror.

use std::time::Duration;

use lcc_capi::{Client, internal::Purger};
use lcc_model::{MirrorName, ProviderId};
use lcc_peers::PeerOptions;

pub struct MirrorOptions {
    pub provider: ProviderId,
    pub name: MirrorName,
    /// The cache, or relays. When one fails, the next is taken.
    pub upstreams: Vec<Client>,
    /// Releases that stay on disk, the installed one among them.
    pub keep: usize,
    /// How long a visitor stays on one release. Zero sets no cookie.
    pub cookie_time: Duration,
    /// Bytes that staging must leave free.
    pub min_free: u64,
    pub hooks: Hooks,
    pub purgers: Vec<Purger>,
    pub peers: Option<PeerOptions>,
}

/// Shell commands. One that fails leaves the mirror on the release that it had.
#[derive(Debug, Clone)]
pub struct Hooks {
    /// The release is staged, and does not yet count toward the quorum.
    pub before: Option<String>,
    /// The mirror has been told to install, and is about to swap.
    pub during: Option<String>,
    /// The release is live.
    pub after: Option<String>,
    pub timeout: Duration,
}
