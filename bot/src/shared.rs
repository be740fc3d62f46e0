//! The state that the clones of one bot share.

use std::time::Duration;

use http::HeaderValue;
use tokio::sync::Semaphore;

use crate::{body::Limits, dial::Dialer, pool::Pool, robots_cache::RobotsCache};

/// A bot's checked configuration, and its idle connections.
pub struct Shared {
    pub dialer: Dialer,
    pub pool: Pool,
    /// Each probe that is under way holds one of these permits.
    pub checks: Semaphore,
    pub robots: RobotsCache,
    pub user_agent: HeaderValue,
    pub limits: Limits,
    /// The limit for a whole fetch.
    pub timeout: Duration,
    /// The limit for connecting, and for each silence afterwards.
    pub idle_timeout: Duration,
}
