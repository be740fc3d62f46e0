//! The settings of subscriptions.

use std::time::Duration;

use lcc_io::Backoff;
use lcc_mail::Mailer;
use lcc_store::Capacity;

#[derive(Clone)]
pub struct Config {
    pub public_url: String,
    /// WebSub then needs no token.
    pub public_read: bool,
    pub capacity: Capacity,
    pub retries: Backoff,
    pub keep_tombstones: Duration,
    /// How long a process that has died keeps the others from delivering.
    pub term: Duration,
    pub mailer: Option<Mailer>,
    pub max_attachment: u64,
    /// The longest, and that of a subscriber who asks for none.
    pub websub_lease: Duration,
    /// For each provider.
    pub pings_per_hour: u32,
}
