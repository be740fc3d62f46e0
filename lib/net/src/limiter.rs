//! Rate limits for each client, provider or other key.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// How many keys a limiter remembers.
const MOST_KEYS: usize = 100_000;

/// A rate limiter. It allows each key a burst, and then one more for each interval that passes.
pub struct Limiter<K> {
    burst: u32,
    interval: Duration,
    /// When each key's allowance will be whole again.
    whole_at: Mutex<HashMap<K, Instant>>,
}

impl<K: Hash + Eq> Limiter<K> {
    pub fn new(burst: u32, interval: Duration) -> Self {
        Self { burst, interval, whole_at: Mutex::default() }
    }

    /// Takes `count` from the allowance, or says how long until there is enough.
    pub fn take(&self, key: K, count: u32) -> Result<(), Duration> {
        self.take_at(key, count, Instant::now())
    }

    /// Gives back one that was taken for something that did not happen.
    pub fn give_back(&self, key: &K) {
        if let Some(whole_at) = self.whole_at.lock().get_mut(key) {
            *whole_at -= self.interval;
        }
    }

    /// True if the key has nothing left to take now.
    pub fn is_spent(&self, key: &K) -> bool {
        let (now, whole_at) = (Instant::now(), self.whole_at.lock().get(key).copied());
        self.wait(whole_at.unwrap_or(now).max(now) + self.interval, now).is_some()
    }

    fn take_at(&self, key: K, count: u32, now: Instant) -> Result<(), Duration> {
        let mut keys = self.whole_at.lock();
        let whole_at = keys.get(&key).map_or(now, |time| now.max(*time)) + self.interval * count;
        if let Some(wait) = self.wait(whole_at, now) {
            return Err(wait);
        }
        if keys.len() >= MOST_KEYS {
            // Forgets the half that has used the least.
            let mut times: Vec<_> = keys.values().copied().collect();
            let median = *times.select_nth_unstable(MOST_KEYS / 2).1;
            keys.retain(|_, time| *time > median);
        }
        keys.insert(key, whole_at);
        Ok(())
    }

    /// How long a key must wait if its allowance is whole again only at `whole_at`.
    fn wait(&self, whole_at: Instant, now: Instant) -> Option<Duration> {
        (whole_at - now).checked_sub(self.interval * self.burst).filter(|wait| !wait.is_zero())
    }
}

/// What counts as one client: an IPv4 address, or the /64 that one IPv6 host commands.
pub fn network(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spent_burst_comes_back_at_the_rate() {
        let (second, start) = (Duration::from_secs(1), Instant::now());
        let limiter = Limiter::new(3, second);
        assert_eq!(limiter.take_at("a", 3, start), Ok(()));
        assert_eq!(limiter.take_at("a", 2, start), Err(2 * second));
        assert_eq!(limiter.take_at("b", 1, start), Ok(()));
        assert_eq!(limiter.take_at("a", 1, start + second), Ok(()));
        assert_eq!(limiter.take_at("a", 1, start + second), Err(second));
    }
}
