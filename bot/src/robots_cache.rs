//! The robots.txt of the origins to which redirects have led. The caller of a fetch knows only that
//! of the URL's own origin.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lcc_model::Origin;
use parking_lot::Mutex;

use crate::Robots;

/// Rules are kept no longer than this. Nothing else renews them, so the rules of a bad deploy would
/// otherwise outlast it.
const LONGEST_LIFE: Duration = Duration::from_secs(60);
/// When the rules that were read add up to more than this, all are forgotten.
const MAX_BYTES: usize = 8 << 20;

/// Rules by origin, for a short time.
pub struct RobotsCache {
    life: Duration,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    rules: HashMap<Origin, (Arc<Robots>, Instant)>,
    bytes: usize,
}

impl RobotsCache {
    pub fn new(life: Duration) -> Self {
        Self { life: life.min(LONGEST_LIFE), state: Mutex::default() }
    }

    pub fn get(&self, origin: &Origin) -> Option<Arc<Robots>> {
        let state = self.state.lock();
        let (rules, read_at) = state.rules.get(origin)?;
        (read_at.elapsed() < self.life).then(|| rules.clone())
    }

    pub fn insert(&self, origin: Origin, rules: Arc<Robots>) {
        let mut state = self.state.lock();
        if state.bytes > MAX_BYTES {
            *state = State::default();
        }
        state.bytes += origin.as_str().len() + rules.weight();
        state.rules.insert(origin, (rules, Instant::now()));
    }
}
