//! Tells a reader that keeps content in memory when any may have been freed.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frees(u64);

/// Odd from a transaction's first free until its end, so no commit is seen before it is counted.
#[derive(Default)]
pub(super) struct FreeCounter(AtomicU64);

impl FreeCounter {
    pub fn begin(&self) {
        self.0.fetch_or(1, SeqCst);
    }

    /// Only the holder of the write lock may call it.
    pub fn end(&self) {
        self.0.store(self.0.load(SeqCst).next_multiple_of(2), SeqCst);
    }

    pub fn read(&self) -> Option<Frees> {
        Some(self.0.load(SeqCst)).filter(|count| count.is_multiple_of(2)).map(Frees)
    }
}
