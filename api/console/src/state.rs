//! The state that the console's handlers share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lcc_auth::{LoginStore, Logins, ReadAccess, Tokens};
use lcc_catalog::SubscriptionsHandle;
use lcc_io::Turns;
use lcc_net::Problem;
use lcc_store::StoreReader;
use tokio::sync::Mutex;

use crate::admin::{self, Admin};
use crate::monitoring::node::Node;

/// How long the status and the metrics wait for the catalog.
const PATIENCE: Duration = Duration::from_secs(3);
/// How many of their reads may block at once.
static TURNS: Turns = Turns::new(4);

/// How many of the operator's requests may block at once.
static ADMIN_TURNS: Turns = Turns::new(4);

/// The console's settings.
#[derive(Debug, Clone)]
pub struct Config {
    /// True to serve the operator's pages and routes as well as those for monitoring.
    pub administers: bool,
    /// True if the status and the metrics need no token.
    pub public_read: bool,
    /// The address at which others reach this server.
    pub public_url: String,
}

/// The state of the router.
pub type Console = Arc<Shared>;

/// Each part that has failed its probe, with what is wrong.
pub type Failures = Vec<(&'static str, String)>;

/// What a [`Console`] holds.
pub struct Shared {
    pub config: Config,
    pub handles: Handles,
    pub tokens: Tokens,
    pub logins: Logins,
    pub node: Node,
    /// When the node's parts were last probed, and which failed.
    pub last_probe: Mutex<Option<(Instant, Failures)>>,
}

impl Shared {
    /// Does something for the operator, off the async threads.
    pub async fn administer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Admin) -> admin::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        let admin = self.handles.admin.clone();
        Ok(ADMIN_TURNS.run(move || work(&admin)).await?)
    }

    /// Reads from the catalog, unless that hangs. It does not wait behind content users.
    pub async fn read_in_time<T: Send + 'static>(
        &self,
        read: impl FnOnce(&StoreReader) -> lcc_store::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        let store = self.handles.reader.clone();
        let answer = tokio::time::timeout(PATIENCE, TURNS.run(move || read(&store))).await;
        answer
            .map_err(|_| Problem::unavailable("the catalog does not answer"))?
            .map_err(Problem::storage)
    }
}

impl ReadAccess for Shared {
    const IS_MONITORING: bool = true;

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
    pub admin: Admin,
    pub subscriptions: SubscriptionsHandle,
    pub logins: LoginStore,
}
