//! The arithmetic of the delay between requests and of the bandwidth limit.
//!
//! Each byte moves `paid_until` forward by its share of a second. That time may run up to one
//! second ahead of the clock, which is the burst.

use std::time::Duration;

use jiff::Timestamp;
use lcc_bot::Pace;
use lcc_model::Terms;
use lcc_store::Spacing;

const BURST: Duration = Duration::from_secs(1);

fn cost(bytes: u64, rate: u64) -> Duration {
    let microseconds = (u128::from(bytes) * 1_000_000).div_ceil(rate.max(1).into());
    Duration::from_micros(microseconds.min(1 << 55) as u64)
}

/// When a request for about `expected` bytes may start. A larger body than the burst is paced.
pub fn earliest(spacing: Spacing, terms: &Terms, expected: u64) -> Timestamp {
    let rested = if terms.delay.is_zero() { Timestamp::MIN } else { spacing.rest_until };
    match terms.bandwidth {
        Some(rate) => rested.max(spacing.paid_until - BURST.saturating_sub(cost(expected, rate))),
        None => rested,
    }
}

/// How fast a request that starts now may read. Each connection has an equal share.
pub fn pace(spacing: Spacing, terms: &Terms, now: Timestamp) -> Option<Pace> {
    let share = (terms.bandwidth? / u64::from(terms.connections.max(1))).max(1);
    let owed = Duration::try_from(spacing.paid_until.duration_since(now)).unwrap_or_default();
    let credit = share as f64 * BURST.saturating_sub(owed).as_secs_f64();
    Some(Pace { bytes_per_second: share, credit: credit as u64 })
}

pub fn after(
    spacing: Spacing,
    terms: &Terms,
    started: Timestamp,
    bytes: u64,
    now: Timestamp,
) -> Spacing {
    let cost = terms.bandwidth.map_or(Duration::ZERO, |rate| cost(bytes, rate));
    Spacing { rest_until: now + terms.delay, paid_until: spacing.paid_until.max(started) + cost }
}
