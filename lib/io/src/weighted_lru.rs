//! A cache that is bounded by the total weight of its values, and drops the least recently used.

use std::hash::Hash;

use lru::LruCache;
use parking_lot::Mutex;

/// A cache that threads can share. The caller gives each value a weight, such as its size.
pub struct WeightedLru<K, V> {
    /// The largest total weight.
    budget: u64,
    held: Mutex<Held<K, V>>,
}

/// The values, and their total weight.
struct Held<K, V> {
    /// Each value with its weight.
    values: LruCache<K, (V, u64)>,
    weight: u64,
}

impl<K: Hash + Eq, V: Clone> WeightedLru<K, V> {
    pub fn new(budget: u64) -> Self {
        Self { budget, held: Mutex::new(Held { values: LruCache::unbounded(), weight: 0 }) }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.held.lock().values.get(key).map(|(value, _)| value.clone())
    }

    /// The most recently used value that fits. It does not count as a use.
    pub fn find(&self, fits: impl Fn(&K, &V) -> bool) -> Option<V> {
        let held = self.held.lock();
        held.values.iter().find_map(|(key, (value, _))| fits(key, value).then(|| value.clone()))
    }

    pub fn remove(&self, key: &K) {
        let mut held = self.held.lock();
        held.weight -= held.values.pop(key).map_or(0, |(_, weight)| weight);
    }

    pub fn put(&self, key: K, value: V, weight: u64) {
        let mut held = self.held.lock();
        let replaced = held.values.put(key, (value, weight));
        held.weight = held.weight + weight - replaced.map_or(0, |(_, weight)| weight);
        while held.weight > self.budget
            && let Some((_, (_, weight))) = held.values.pop_lru()
        {
            held.weight -= weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_used_longest_ago_goes_once_the_budget_is_spent() {
        let kept = WeightedLru::new(10);
        for key in ["a", "b", "b"] {
            kept.put(key, (), 4);
        }
        kept.get(&"a");
        kept.put("c", (), 4);
        assert_eq!(["a", "b", "c"].map(|key| kept.get(&key).is_some()), [true, false, true]);
    }
}
