//! How long the notifier waits for the cache.

use std::time::Duration;

/// The limit for connecting, for one write, and for the answer to a small request.
pub const STEP_TIMEOUT: Duration = Duration::from_secs(60);
/// The limit for the answer to a set, which the cache must first make durable.
pub const RESULT_TIMEOUT: Duration = Duration::from_secs(600);
