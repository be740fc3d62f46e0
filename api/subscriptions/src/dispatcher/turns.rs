//! Which deliveries may be under way at once, such that subscribers that hang delay no other.
//!
//! Each [`Standing`] has turns of its own, and no target gets all of them. A delivery that takes
//! long while others wait goes on under a turn of the slow ones, or else is broken off.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How long a delivery may keep others waiting, and how long if they are more than there are turns.
const PATIENCE: Duration = Duration::from_secs(1);
const PATIENCE_IN_A_CROWD: Duration = Duration::from_millis(200);

/// What is to be expected of a subscriber.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// Its last delivery succeeded.
    Proven,
    /// It has had none yet.
    New,
    /// Its last delivery failed, or took long.
    Slow,
}

/// The turns of all standings.
pub struct Turns([Line; 3]);

/// The turns of one standing.
struct Line {
    size: usize,
    all: Arc<Semaphore>,
    /// The share of each target that has a turn or waits for one.
    shares: Mutex<HashMap<String, Weak<Semaphore>>>,
    waiting: AtomicUsize,
}

/// The right to make one delivery.
pub struct Turn {
    pub standing: Standing,
    _permits: [Option<OwnedSemaphorePermit>; 2],
}

/// Counts one that waits, until it is dropped.
struct Waiting<'a>(&'a AtomicUsize);

impl Turns {
    pub fn new(in_all: usize) -> Self {
        let size = (in_all / 3).max(2);
        let line = |_| {
            let (shares, waiting) = Default::default();
            Line { size, all: Arc::new(Semaphore::new(size)), shares, waiting }
        };
        Self(std::array::from_fn(line))
    }

    pub fn try_take(&self, standing: Standing, target: &str) -> Option<Turn> {
        let line = &self.0[standing as usize];
        let own = line.share_of(target).try_acquire_owned().ok()?;
        let one_of_all = line.all.clone().try_acquire_owned().ok()?;
        Some(Turn { standing, _permits: [Some(own), Some(one_of_all)] })
    }

    pub async fn take(&self, standing: Standing, target: &str) -> Turn {
        let line = &self.0[standing as usize];
        line.waiting.fetch_add(1, Relaxed);
        let _waiting = Waiting(&line.waiting);
        let own = line.share_of(target).acquire_owned().await.ok();
        Turn { standing, _permits: [own, line.all.clone().acquire_owned().await.ok()] }
    }

    /// Resolves if the delivery that has just begun under `turn` is to be broken off.
    pub async fn outstayed(&self, turn: &mut Turn, target: &str) {
        let began = Instant::now();
        while turn.standing != Standing::Slow {
            tokio::time::sleep(PATIENCE_IN_A_CROWD).await;
            let line = &self.0[turn.standing as usize];
            let waiting = line.waiting.load(Relaxed);
            if waiting > line.size || (waiting > 0 && began.elapsed() >= PATIENCE) {
                let Some(slow) = self.try_take(Standing::Slow, target) else { return };
                *turn = slow;
            }
        }
        std::future::pending().await
    }
}

impl Line {
    fn share_of(&self, target: &str) -> Arc<Semaphore> {
        let mut shares = self.shares.lock();
        if let Some(share) = shares.get(target).and_then(Weak::upgrade) {
            return share;
        }
        if shares.len() == shares.capacity() {
            shares.retain(|_, share| share.strong_count() > 0);
        }
        let share = Arc::new(Semaphore::new(self.size * 3 / 4));
        shares.insert(target.into(), Arc::downgrade(&share));
        share
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
