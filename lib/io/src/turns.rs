//! Sharing the threads, so that a party with many requests delays another by only a few of them.
//!
//! Each party waits in a *line* of its own. Lines are chosen by hash, so two parties may share one.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::{sync::LazyLock, time::Duration};

use tokio::sync::Semaphore;

use crate::{bounds::BLOCKING_THREADS, unblock};

const LINES: usize = 256;
/// How many of one party's calls may block at once.
const SHARE: usize = BLOCKING_THREADS / 8;

/// How many of one party's calls may compute at once: half as many as there are cores, or two.
static HEAVY_SHARE: LazyLock<usize> = LazyLock::new(|| {
    std::thread::available_parallelism().map_or(2, |cores| cores.get() / 2).clamp(2, SHARE)
});

/// A bound on how many of the blocking threads one kind of work takes.
pub struct Turns(Semaphore);

/// [`Turns`] of which each party has a share.
pub struct FairTurns {
    light: [Semaphore; LINES],
    heavy: [Semaphore; LINES],
    turns: Turns,
}

impl Turns {
    pub const fn new(threads: usize) -> Self {
        Self(Semaphore::const_new(threads))
    }

    /// Waits for a turn, and runs `work` as [`unblock`] does.
    pub async fn run<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let turn = self.0.acquire().await;
        // The turn moves into the work, which goes on even if the caller stops waiting.
        unblock(move || (work(), turn).0).await
    }
}

impl FairTurns {
    pub const fn new(threads: usize) -> Self {
        Self { light: lines::<SHARE>(), heavy: lines::<SHARE>(), turns: Turns::new(threads) }
    }

    /// Waits for a turn of `party`, and runs `work` as [`unblock`] does.
    pub async fn run<T: Send + 'static>(
        &'static self,
        party: &impl Hash,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let place = self.light[line_of(party)].acquire().await;
        self.turns.run(move || (work(), place).0).await
    }

    /// The same, for work that keeps a core busy for long.
    pub async fn run_heavy<T: Send + 'static>(
        &'static self,
        party: &impl Hash,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let place = self.heavy[line_of(party)].acquire_many((SHARE / *HEAVY_SHARE) as u32).await;
        self.turns.run(move || (work(), place).0).await
    }
}

/// Lets other tasks run. One party's tasks that call this come back one at a time, so however many
/// they are, they take about as much of the async threads as a few would.
pub async fn give_way(party: &impl Hash) {
    static WAITING: [Semaphore; LINES] = lines::<1>();
    let _first = WAITING[line_of(party)].acquire().await;
    tokio::task::yield_now().await;
}

/// Returns to one of a party's tasks each millisecond, and to its first at once.
pub async fn pace(party: &impl Hash) {
    static NEXT: [Semaphore; LINES] = lines::<1>();
    let turn = NEXT[line_of(party)].acquire().await;
    tokio::spawn(async move {
        tokio::time::sleep(Duration::from_millis(1)).await;
        drop(turn);
    });
}

/// A number that tells a party from others.
pub fn party_number(party: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    party.hash(&mut hasher);
    hasher.finish()
}

fn line_of(party: &impl Hash) -> usize {
    party_number(party) as usize % LINES
}

const fn lines<const PLACES: usize>() -> [Semaphore; LINES] {
    [const { Semaphore::const_new(PLACES) }; LINES]
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use tokio::{sync::RwLock, task::yield_now, time::timeout};

    use super::*;

    #[tokio::test]
    async fn a_party_whose_calls_all_hang_leaves_turns_for_another() {
        static TURNS: FairTurns = FairTurns::new(2 * SHARE + 1);
        let gate = Arc::new(RwLock::new(()));
        let _closed = gate.write().await;
        for _ in 0..40 {
            let [light, heavy] = [gate.clone(), gate.clone()];
            tokio::spawn(TURNS.run(&"greedy", move || drop(light.blocking_read())));
            tokio::spawn(TURNS.run_heavy(&"greedy", move || drop(heavy.blocking_read())));
        }
        yield_now().await;
        assert_eq!(timeout(Duration::from_secs(60), TURNS.run(&"modest", || 7)).await, Ok(7));
    }

    #[tokio::test(start_paused = true)]
    async fn a_party_is_paced_only_by_its_own_calls() {
        let start = tokio::time::Instant::now();
        for _ in 0..=100 {
            pace(&"greedy").await;
        }
        pace(&"modest").await;
        assert_eq!(start.elapsed(), Duration::from_millis(100));
    }

    #[tokio::test]
    async fn a_party_with_many_tasks_gets_about_as_many_turns_as_one_with_a_single_task() {
        static GREEDY_TURNS: AtomicUsize = AtomicUsize::new(0);
        for _ in 0..1000 {
            tokio::spawn(async {
                loop {
                    give_way(&"greedy").await;
                    GREEDY_TURNS.fetch_add(1, Relaxed);
                }
            });
        }
        let modest = async {
            for _ in 0..100 {
                give_way(&"modest").await;
            }
        };
        tokio::spawn(modest).await.unwrap();
        assert!(GREEDY_TURNS.load(Relaxed) < 500, "{GREEDY_TURNS:?}");
    }
}
