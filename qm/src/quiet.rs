//! Whether small sets are coming. While they are, other work goes in short steps.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// How long after a small set more are expected.
const QUIET_AFTER: Duration = Duration::from_secs(5);

/// When the last small set came. Clones share it.
#[derive(Clone, Default)]
pub struct LastSmallSet(Arc<Mutex<Option<Instant>>>);

impl LastSmallSet {
    pub fn record(&self) {
        *self.0.lock() = Some(Instant::now());
    }

    pub fn is_long_ago(&self) -> bool {
        self.0.lock().is_none_or(|at| at.elapsed() > QUIET_AFTER)
    }
}
