//! The state that the console's handlers share.

use std::{sync::Arc, time::Instant};

use lcc_auth::{ReadAccess, Tokens};
use lcc_catalog::{ProvidersHandle, ReleasesHandle, SubscriptionsHandle, TokensHandle};
use lcc_store::StoreReader;
use tokio::sync::Mutex;

use crate::node::Node;

/// The console's settings.
#[derive(Debug, Clone)]
pub struct Config {
    /// True to serve `/operator` as well as the routes for monitoring.
    pub operator_page: bool,
    /// True if the status and the metrics need no token.
    pub public_read: bool,
    /// The address at which others reach this server.
    pub public_url: String,
}

/// The state of the router.
pub type Console = Arc<Shared>;

/// What a [`Console`] holds.
pub struct Shared {
    pub config: Config,
    pub handles: Handles,
    pub tokens: Tokens,
    pub node: Node,
    /// When the node's parts were last probed, and the names of those that failed.
    pub last_probe: Mutex<Option<(Instant, Vec<&'static str>)>>,
}

impl ReadAccess for Shared {
    fn tokens(&self) -> &Tokens {
        &self.tokens
    }

    fn is_public(&self) -> bool {
        self.config.public_read
    }
}

/// What the console may touch of the store. Monitoring needs only the reader.
#[derive(Clone)]
pub struct Handles {
    pub reader: StoreReader,
    pub providers: ProvidersHandle,
    pub releases: ReleasesHandle,
    pub subscriptions: SubscriptionsHandle,
    pub tokens: TokensHandle,
    /// The key with which logins are signed.
    pub session_key: Vec<u8>,
}

impl lcc_io::Blocking for Handles {}
