//! Whether small sets are coming. While they are, other work goes in short steps.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lcc_model::ProviderId;
use parking_lot::Mutex;

/// How long after a small set more are expected.
const QUIET_AFTER: Duration = Duration::from_secs(5);
/// How long after one the next is expected at any moment.
const BUSY_FOR: Duration = Duration::from_secs(1);

type Arrival = (ProviderId, Instant);

/// When the last small set came, and the last before it of another provider. Clones share it.
#[derive(Clone, Default)]
pub struct LastSmallSet(Arc<Mutex<[Option<Arrival>; 2]>>);

impl LastSmallSet {
    pub fn record(&self, provider: ProviderId) {
        let [last, other] = &mut *self.0.lock();
        *other = last.filter(|(sender, _)| *sender != provider).or(*other);
        *last = Some((provider, Instant::now()));
    }

    pub fn is_long_ago(&self) -> bool {
        self.0.lock()[0].is_none_or(|(_, at)| at.elapsed() > QUIET_AFTER)
    }

    /// How many URLs of a provider's long queue may share a commit, which a small set has to wait for.
    pub fn step_of(&self, provider: ProviderId) -> usize {
        let last = *self.0.lock();
        let mut of_others = last.iter().flatten().filter(|(sender, _)| *sender != provider);
        if of_others.any(|(_, at)| at.elapsed() < BUSY_FOR) {
            128
        } else if self.is_long_ago() {
            usize::MAX
        } else {
            512
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_takes_its_shortest_steps_only_for_the_sets_of_others() {
        let (last, [a, b]) = (LastSmallSet::default(), [1, 2].map(ProviderId));
        assert_eq!(last.step_of(a), usize::MAX);
        last.record(a);
        assert_eq!([a, b].map(|provider| last.step_of(provider)), [512, 128]);
        [b, a, a].into_iter().for_each(|provider| last.record(provider));
        assert_eq!(last.step_of(a), 128);
    }
}
