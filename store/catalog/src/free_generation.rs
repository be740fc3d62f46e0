//! Telling a reader that keeps bodies in memory when any may have been freed.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

/// A value of the counter of frees. While it stays the same, this process has freed no content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FreeGeneration(u64);

/// A counter that invalidates the cache of bodies. It is odd from a transaction's first free until
/// that transaction ends, so no commit is seen before it is counted.
#[derive(Default)]
pub(crate) struct FreeCounter(AtomicU64);

impl FreeCounter {
    /// Notes that the present transaction frees content.
    pub fn begin(&self) {
        self.0.fetch_or(1, SeqCst);
    }

    /// Notes that the present transaction has ended. Only the holder of the write lock may call it.
    pub fn end(&self) {
        self.0.store(self.0.load(SeqCst).next_multiple_of(2), SeqCst);
    }

    /// `None` while a transaction that frees content is under way.
    pub fn read(&self) -> Option<FreeGeneration> {
        Some(self.0.load(SeqCst)).filter(|count| count.is_multiple_of(2)).map(FreeGeneration)
    }
}
