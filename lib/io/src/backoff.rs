//! Exponential back-off. It reads no clock, so a state machine can use it too.

use std::time::Duration;

/// Waits between attempts: `first` after one failure, then twice as long each time, up to `max`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Backoff {
    pub first: Duration,
    pub max: Duration,
}

impl Backoff {
    pub const fn new(first: Duration, max: Duration) -> Self {
        Self { first, max }
    }

    /// The wait after so many failures in a row. With none, it is `first` too.
    pub fn after(self, failures: u32) -> Duration {
        let factor = 2u32.saturating_pow(failures.saturating_sub(1));
        self.first.saturating_mul(factor).min(self.max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_its_limit() {
        let backoff = Backoff::new(Duration::from_secs(30), Duration::from_secs(3600));
        let waits = [0, 1, 2, 7, 8, u32::MAX].map(|failures| backoff.after(failures).as_secs());
        assert_eq!(waits, [30, 30, 60, 1920, 3600, 3600]);
    }
}
