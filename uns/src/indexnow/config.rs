//! The settings of IndexNow.

use std::time::Duration;

use lcc_store::Quota;

#[derive(Debug, Clone)]
pub struct Config {
    /// What a provider gets that a ping creates. `None` if pings create none.
    pub new_providers: Option<Quota>,
    /// For each provider.
    pub urls_per_hour: u32,
    /// How long URLs wait for their key file to appear.
    pub hold: Duration,
}
