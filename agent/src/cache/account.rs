//! A provider's account at one cache.

use lcc_model::{ProviderId, Secret};

use super::Server;

/// Where the notifier connects, and as whom.
#[derive(Debug, Clone)]
pub struct Account {
    pub server: Server,
    pub provider: ProviderId,
    pub password: Secret,
}
