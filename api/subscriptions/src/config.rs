//! The settings of subscriptions.

use std::time::Duration;

use lcc_catalog::SubscriptionLimits;
use lcc_io::Backoff;
use lcc_mail::Mailer;

/// The operator's settings for subscriptions.
#[derive(Clone)]
pub struct Config {
    /// The address at which others reach this server.
    pub public_url: String,
    /// True if anyone may read. A WebSub subscription then needs no token.
    pub public_read: bool,
    /// How many subscriptions there may be.
    pub capacity: SubscriptionLimits,
    /// The waits between attempts to deliver.
    pub retries: Backoff,
    /// How long the feed remembers a removal, and so the longest interval between deliveries.
    pub keep_tombstones: Duration,
    /// `None` if this cache sends no mail.
    pub mailer: Option<Mailer>,
    /// The size limit of a mail's attachment, in bytes.
    pub max_attachment: u64,
    /// The longest lease of a WebSub subscription, and that of a subscriber who asks for none.
    pub websub_lease: Duration,
    /// How many WebSub publish pings each provider may get in an hour.
    pub pings_per_hour: u32,
}
