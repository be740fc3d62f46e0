//! Small bodies that were served a moment ago. Serving one again takes no other thread.

use std::time::{Duration, Instant};

use axum::body::Bytes;
use lcc_model::Sha256;
use lcc_store::{Frees, Store};

use crate::kept::Kept;

pub const LARGEST: u64 = 128 << 10;
const BYTES: u64 = 48 << 20;
/// What an entry weighs besides its body.
const ENTRY_BYTES: u64 = 256;
/// This process's own removals count at once, and those of a command beside it after this long.
const LIFETIME: Duration = Duration::from_secs(2);

/// The moment before a body was looked up.
#[derive(Clone, Copy)]
pub struct Seen(Frees, Instant);

pub struct Hot(Kept<Sha256, (Bytes, Seen)>);

impl Seen {
    /// `None` while a body could be freed without this process knowing.
    pub fn now(store: &Store) -> Option<Self> {
        store.frees().map(|frees| Self(frees, Instant::now()))
    }
}

impl Default for Hot {
    fn default() -> Self {
        Self(Kept::new(BYTES))
    }
}

impl Hot {
    pub fn get(&self, sha256: &Sha256, now: Seen) -> Option<Bytes> {
        let (bytes, Seen(frees, time)) = self.0.get(sha256)?;
        (frees == now.0 && now.1 - time < LIFETIME).then_some(bytes)
    }

    pub fn put(&self, sha256: Sha256, bytes: Bytes, seen: Seen) {
        let weight = ENTRY_BYTES + bytes.len() as u64;
        self.0.put(sha256, (bytes, seen), weight);
    }
}
