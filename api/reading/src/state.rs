//! The state that the handlers share.

use std::{sync::Arc, time::Duration};

use lcc_auth::{Passwords, ReadAccess, Tokens};
use lcc_catalog::ReleasesHandle;
use lcc_model::Timeout;
use lcc_store::{Sharded, StoreReader};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::{body_cache::BodyCache, delta::Maker, drp::Indexes};

/// How many exports may run at once. Each holds a compressor and a block of content.
pub const MOST_EXPORTS: usize = 64;

/// The settings of the routes for content users.
#[derive(Debug, Clone)]
pub struct Config {
    /// True if reading needs no token.
    pub public_read: bool,
    /// The address at which others reach this server.
    pub public_url: String,
    /// How long the feed remembers a removal.
    pub keep_tombstones: Duration,
    /// The timeout of a release whose request names none.
    pub release_timeout: Timeout,
}

/// The state of the router.
pub type Api = Arc<Shared>;

/// What an [`Api`] holds.
pub struct Shared {
    pub config: Config,
    pub store: StoreReader,
    pub releases: Sharded<ReleasesHandle>,
    pub tokens: Tokens,
    /// Checks the password of a provider that manages its releases.
    pub passwords: Passwords,
    /// Each running export holds one of these permits.
    pub exports: Arc<Semaphore>,
    pub deltas: Maker,
    pub indexes: Indexes,
    pub body_cache: BodyCache,
    /// Ends the requests that wait for a change.
    pub stop: CancellationToken,
}

impl Shared {
    pub fn new(config: Config, handles: Handles, stop: CancellationToken) -> Api {
        let Handles { reader: store, releases, tokens, passwords } = handles;
        Arc::new(Self {
            passwords,
            releases,
            exports: Arc::new(Semaphore::new(MOST_EXPORTS)),
            deltas: Maker::new(store.folder()),
            indexes: Indexes::default(),
            body_cache: BodyCache::default(),
            config,
            store,
            tokens,
            stop,
        })
    }
}

impl ReadAccess for Shared {
    fn tokens(&self) -> &Tokens {
        &self.tokens
    }

    fn is_public(&self) -> bool {
        self.config.public_read
    }
}

/// What these routes may touch of the store. Only releases can be changed through them.
pub struct Handles {
    pub reader: StoreReader,
    pub releases: Sharded<ReleasesHandle>,
    pub tokens: Tokens,
    pub passwords: Passwords,
}
