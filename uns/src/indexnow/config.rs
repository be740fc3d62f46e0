//! The settings of IndexNow.

use std::time::Duration;

use lcc_catalog::Quota;
use lcc_io::Backoff;
use lcc_model::WebUrl;

/// The settings under `indexnow`.
#[derive(Debug, Clone)]
pub struct Config {
    /// The quota of a provider that a ping creates. `None` if pings create none.
    pub new_providers: Option<Quota>,
    /// How many URLs may be pinged for each provider in an hour.
    pub urls_per_hour: u32,
    /// How long URLs wait for their key file to appear.
    pub hold: Duration,
    /// The endpoints to which accepted pings are passed on.
    pub forward: Vec<WebUrl>,
    /// The waits between attempts at an endpoint that fails.
    pub retries: Backoff,
}
