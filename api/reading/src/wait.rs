//! The `wait` parameter of the routes that hold a request until something changes.

use std::time::Duration;

use lcc_model::Invalid;
use tokio::time::Instant;

/// A longer wait is cut to this.
const LONGEST_WAIT: Duration = Duration::from_secs(300);

lcc_net::query! {
    /// How long a request may be held.
    pub struct Wait {
        /// Seconds to wait for a change, up to 300
        #[param(value_type = Option<f64>)]
        wait: Option<Duration> = seconds,
    }
}

impl Wait {
    /// When to answer even though nothing has changed, counted from now.
    pub fn deadline(&self) -> Instant {
        Instant::now() + self.wait.unwrap_or_default()
    }
}

fn seconds(text: &str) -> Result<Duration, Invalid> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .map(|wait| wait.min(LONGEST_WAIT))
        .ok_or_else(|| Invalid::new(text, "a number of seconds"))
}
