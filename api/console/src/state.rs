//! The state that the console's handlers share.

use std::{sync::Arc, time::Instant};

use lcc_auth::{ReadAccess, Tokens};
use lcc_net::Problem;
use lcc_store::{Error, Store};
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
    pub store: Store,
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

/// The response to an error of the store.
pub fn storage(error: Error) -> Problem {
    match &error {
        Error::SubCache { name, .. } => Problem::sub_cache_down(name, &error),
        _ => Problem::unavailable(error),
    }
}
