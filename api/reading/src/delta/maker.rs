//! Makes deltas on a bounded share of the machine, and caches the small ones.
//!
//! The whole body is always a right answer, so a delta for which there is no capacity is not made.

use std::io::{self, BufWriter, Read};
use std::{sync::Arc, time::Duration};

use axum::body::Bytes;
use lcc_delta::{Expected, Format, IN_MEMORY, Signatures};
use lcc_io::{Space, WeightedLru, unblock};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::scratch::ScratchFile;

/// The size of the cache of small deltas.
const CACHE_BYTES: u64 = 8 << 20;
/// What an entry weighs besides its delta.
const ENTRY_BYTES: u64 = 256;
/// How many requests may wait for their turn.
const MOST_WAITING: usize = 256;
/// How long a request waits for its turn. Clients and proxies give up much later.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

/// The old or the new side of a delta: its hash and size, and its bytes to be read once.
pub struct DeltaInput {
    pub id: Expected,
    pub content: Box<dyn Read + Send>,
}

impl From<lcc_packs::Body> for DeltaInput {
    fn from(body: lcc_packs::Body) -> Self {
        let id = Expected { sha256: body.digests().sha256.0, size: body.digests().size };
        Self { id, content: Box::new(body.into_reader()) }
    }
}

/// A delta that has been made: in memory, or in a scratch file.
pub enum Delta {
    Small(Bytes),
    Large(ScratchFile),
}

/// A delta's format, and the hashes of its old and new side.
type Key = (Format, [u8; 32], [u8; 32]);

/// Makes and caches deltas. Clones share the cache and the limits.
#[derive(Clone)]
pub struct Maker(Arc<Shared>);

struct Shared {
    /// Recent results. `None` records that the whole body is smaller than the delta.
    cache: WeightedLru<Key, Option<Bytes>>,
    /// The turns for work that fits in memory. Larger work has its own, so that a large file does
    /// not hold up the pages.
    small: Arc<Semaphore>,
    large: Arc<Semaphore>,
    /// Each request that waits for a turn holds one of these permits.
    waiting: Semaphore,
    /// Where scratch files are made.
    space: Space,
}

impl Maker {
    pub fn new(space: &Space) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self(Arc::new(Shared {
            cache: WeightedLru::new(CACHE_BYTES),
            small: Arc::new(Semaphore::new(cores.div_ceil(2))),
            large: Arc::new(Semaphore::new(cores.div_ceil(4))),
            waiting: Semaphore::new(MOST_WAITING),
            space: space.clone(),
        }))
    }

    /// Waits for a turn, and runs `work` on a blocking thread. `size` is that of its largest input.
    /// Returns `None` if the wait would be too long.
    pub async fn in_turn<T: Send + 'static>(
        &self,
        size: u64,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let (turn, maker) = (self.turn(size).await?, self.clone());
        // The permit moves into the work, which goes on even if the client hangs up.
        let result = unblock(move || {
            let _turn = turn;
            work(&maker)
        });
        Some(result.await)
    }

    async fn turn(&self, size: u64) -> Option<OwnedSemaphorePermit> {
        let _waiting = self.0.waiting.try_acquire().ok()?;
        let turns = if size <= IN_MEMORY { &self.0.small } else { &self.0.large };
        tokio::time::timeout(LONGEST_WAIT, turns.clone().acquire_owned()).await.ok()?.ok()
    }

    /// The delta from `old` to `new`, or `None` if the whole of `new` is to be sent.
    pub async fn between(
        &self,
        format: Format,
        old: DeltaInput,
        new: DeltaInput,
    ) -> io::Result<Option<Delta>> {
        if let Some(kept) = self.0.cache.get(&(format, old.id.sha256, new.id.sha256)) {
            return Ok(kept.map(Delta::Small));
        }
        let size = old.id.size.max(new.id.size);
        self.in_turn(size, move |maker| maker.make(format, old, new)).await.unwrap_or(Ok(None))
    }

    /// Like [`Self::between`], for a base that only the client has.
    pub async fn for_signatures(
        &self,
        base: Signatures,
        new: DeltaInput,
    ) -> io::Result<Option<Delta>> {
        let DeltaInput { id, content } = new;
        let work = move |maker: &Self| maker.spool(id.size, |out| base.gdiff(content, out));
        self.in_turn(id.size, work).await.unwrap_or(Ok(None))
    }

    /// Like [`Self::between`], but it blocks and takes no turn. Call it within [`Self::in_turn`].
    pub fn make(
        &self,
        format: Format,
        old: DeltaInput,
        new: DeltaInput,
    ) -> io::Result<Option<Delta>> {
        let (key, size) = ((format, old.id.sha256, new.id.sha256), new.id.size);
        // Another request may have made it while this one waited.
        if let Some(kept) = self.0.cache.get(&key) {
            return Ok(kept.map(Delta::Small));
        }
        let delta = self.spool(size, |out| {
            lcc_delta::write(format, (old.id, old.content), (new.id, new.content), out)
        })?;
        match &delta {
            None => self.0.cache.put(key, None, ENTRY_BYTES),
            Some(Delta::Small(bytes)) => {
                self.0.cache.put(key, Some(bytes.clone()), ENTRY_BYTES + bytes.len() as u64);
            }
            Some(Delta::Large(_)) => {}
        }
        Ok(delta)
    }

    /// Collects the delta that `write` writes. `None` unless it is shorter than the `whole` body.
    fn spool(
        &self,
        whole: u64,
        write: impl FnOnce(&mut dyn io::Write) -> io::Result<()>,
    ) -> io::Result<Option<Delta>> {
        let mut bytes = Vec::new();
        if whole <= IN_MEMORY {
            write(&mut bytes)?;
        } else if self.0.space.room().free / 2 < whole {
            return Ok(None);
        } else {
            let mut file = BufWriter::new(self.0.space.scratch_writer()?);
            write(&mut file)?;
            let mut scratch = ScratchFile::of(file)?;
            if scratch.size > IN_MEMORY {
                return Ok((scratch.size < whole).then_some(Delta::Large(scratch)));
            }
            scratch.read_to_end(&mut bytes)?;
        }
        Ok(((bytes.len() as u64) < whole).then(|| Delta::Small(bytes.into_boxed_slice().into())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version(text: &str) -> DeltaInput {
        let bytes = text.repeat(100).into_bytes();
        DeltaInput { id: Expected::of(&bytes), content: Box::new(io::Cursor::new(bytes)) }
    }

    #[tokio::test(start_paused = true)]
    async fn a_maker_with_no_room_gives_only_what_it_has_kept() {
        let maker = Maker::new(&Space::of(&std::env::temp_dir()));
        let has_delta = async |new| {
            maker.between(Format::Dcz, version("old"), version(new)).await.unwrap().is_some()
        };
        assert!(has_delta("older").await);
        maker.0.small.forget_permits(usize::MAX);
        assert!(has_delta("older").await);
        assert!(!has_delta("oldest").await);
    }
}
