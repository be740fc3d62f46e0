//! The clock of the jobs that delete by age. A clock that is ahead for a moment makes everything look
//! old, so a time is believed only once the clock has kept to it from one round to the next.

use std::time::{Duration, Instant};

use jiff::Timestamp;

/// Remembers the last reading, by both the wall clock and the monotonic one.
#[derive(Default)]
pub struct SteadyClock(Option<(Timestamp, Instant)>);

/// A reading that follows another.
pub struct Tick {
    /// The time, but no later than the last reading implies.
    pub now: Timestamp,
    /// How long the process has run since that reading.
    pub elapsed: Duration,
}

impl SteadyClock {
    /// `None` the first time.
    pub fn tick(&mut self) -> Option<Tick> {
        let (now, instant) = (Timestamp::now(), Instant::now());
        let (then, before) = self.0.replace((now, instant))?;
        let elapsed = instant - before;
        Some(Tick { now: now.min(then + elapsed), elapsed })
    }
}
