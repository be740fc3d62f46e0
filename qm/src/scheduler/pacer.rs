//! The arithmetic of the delay between requests and of the bandwidth limit.
//!
//! Each connection has an equal share of the bandwidth. Each byte moves the connection's
//! `paid_until` forward, and that time may run one second ahead of the clock, which is the burst.

use std::time::Duration;

use jiff::Timestamp;
use lcc_bot::Pace;
use lcc_catalog::Spacing;
use lcc_model::Terms;

const BURST: Duration = Duration::from_secs(1);

/// Says when a provider's next request may start, and how fast it may read.
pub struct Pacer {
    delay: Duration,
    /// Bytes per second, for each connection.
    share: Option<u64>,
    rest_until: Timestamp,
    /// What robots.txt asked for at the last request. The origin enforces it.
    crawl_delay: Duration,
    connections: Vec<Connection>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Connection {
    busy: bool,
    paid_until: Timestamp,
}

/// The time that `bytes` take at `rate` bytes per second.
fn cost(bytes: u64, rate: u64) -> Duration {
    let microseconds = (u128::from(bytes) * 1_000_000).div_ceil(rate.into());
    Duration::from_micros(microseconds.min(1 << 55) as u64)
}

impl Pacer {
    pub fn new(terms: &Terms, Spacing { rest_until, paid_until, crawl_delay }: Spacing) -> Self {
        let count = terms.connections.max(1);
        let share = terms.bandwidth.map(|rate| (rate / u64::from(count)).max(1));
        Self {
            delay: terms.delay,
            share,
            rest_until,
            crawl_delay,
            connections: vec![Connection { busy: false, paid_until }; count as usize],
        }
    }

    /// What has to survive a restart.
    pub fn spacing(&self) -> Spacing {
        let paid_until = self.connections.iter().map(|connection| connection.paid_until).max();
        let Self { rest_until, crawl_delay, .. } = *self;
        Spacing { rest_until, paid_until: paid_until.unwrap_or_default(), crawl_delay }
    }

    /// Moves its times back if the last request seems to lie in the future, as after a wrong clock.
    pub fn follow_clock(&mut self, now: Timestamp) {
        let ahead = self.rest_until.duration_since(now + self.delay);
        if ahead.is_positive() {
            self.rest_until -= ahead;
            for Connection { paid_until, .. } in &mut self.connections {
                *paid_until = (*paid_until - ahead).max(Timestamp::UNIX_EPOCH);
            }
        }
    }

    /// The free connection with the earliest `paid_until`.
    fn best_connection(&self) -> usize {
        (0..self.connections.len()).min_by_key(|index| self.connections[*index]).unwrap_or(0)
    }

    /// When a request for about `expected` bytes may start. A larger body than the burst is paced.
    pub fn earliest(&self, expected: u64) -> Timestamp {
        let rested = if self.delay.is_zero() { Timestamp::MIN } else { self.rest_until };
        let paid = |rate| {
            self.connections[self.best_connection()].paid_until
                - BURST.saturating_sub(cost(expected, rate))
        };
        self.share.map_or(rested, |rate| rested.max(paid(rate)))
    }

    /// Takes a connection for a request that starts now. Returns it, and how fast it may read.
    pub fn start(&mut self, now: Timestamp) -> (usize, Option<Pace>) {
        let index = self.best_connection();
        let connection = &mut self.connections[index];
        *connection = Connection { busy: true, paid_until: connection.paid_until.max(now) };
        self.rest_until = now + self.delay;
        let unused = BURST.saturating_sub(connection.paid_until.duration_since(now).unsigned_abs());
        let pace = |rate| Pace {
            bytes_per_second: rate,
            credit: (rate as f64 * unused.as_secs_f64()) as u64,
        };
        (index, self.share.map(pace))
    }

    /// Counts a request as ended. Returns the spacing, if the catalog has to learn it.
    pub fn finish(
        &mut self,
        index: usize,
        bytes: u64,
        crawl_delay: Duration,
        now: Timestamp,
    ) -> Option<Spacing> {
        self.follow_clock(now);
        self.rest_until = now + self.delay;
        // The terms may have changed since it started.
        if let Some(connection) = self.connections.get_mut(index) {
            connection.busy = false;
            connection.paid_until += self.share.map_or(Duration::ZERO, |rate| cost(bytes, rate));
        }
        let has_changed = std::mem::replace(&mut self.crawl_delay, crawl_delay) != crawl_delay;
        (self.share.is_some() || !self.delay.is_zero() || has_changed).then(|| self.spacing())
    }
}
