//! Small bodies that were served a moment ago. Serving one again takes no other thread.

use std::time::{Duration, Instant};

use axum::body::Bytes;
use lcc_model::Sha256;
use lcc_store::{Frees, Store};

use crate::weighted_lru::WeightedLru;

pub const LARGEST: u64 = 128 << 10;
const BYTES: u64 = 48 << 20;
/// What an entry weighs besides its body.
const ENTRY_BYTES: u64 = 256;
/// This process's own removals count at once, and those of a command beside it after this long.
const LIFETIME: Duration = Duration::from_secs(2);

/// The moment before a body was looked up.
#[derive(Clone, Copy)]
pub struct Stamp(Frees, Instant);

pub struct BodyCache(WeightedLru<Sha256, (Bytes, Stamp)>);

impl Stamp {
    /// `None` while a body could be freed without this process knowing.
    pub fn now(store: &Store) -> Option<Self> {
        store.frees().map(|frees| Self(frees, Instant::now()))
    }
}

impl Default for BodyCache {
    fn default() -> Self {
        Self(WeightedLru::new(BYTES))
    }
}

impl BodyCache {
    pub fn get(&self, sha256: &Sha256, now: Stamp) -> Option<Bytes> {
        let (bytes, Stamp(frees, time)) = self.0.get(sha256)?;
        (frees == now.0 && now.1 - time < LIFETIME).then_some(bytes)
    }

    pub fn put(&self, sha256: Sha256, bytes: Bytes, stamp: Stamp) {
        let weight = ENTRY_BYTES + bytes.len() as u64;
        self.0.put(sha256, (bytes, stamp), weight);
    }
}
