//! The free space of the data folder's disk.
//!
//! Whoever writes on behalf of a site first takes a [`Claim`]. Claims never touch the
//! *reserve*, which is left for removals and for compaction, since those need space to make space.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lcc_model::units;
use parking_lot::Mutex;

/// Enough to rewrite a full pack of which half is free, and for the catalog's log meanwhile. A
/// small disk keeps an eighth of its size instead.
const RESERVE: u64 = 48 << 20;
/// A disk with this much room is measured only once in [`MEASURE_EVERY`].
const PLENTY: u64 = 4 << 30;
const MEASURE_EVERY: Duration = Duration::from_millis(250);
/// How often one that waits for its turn looks again.
const POLL: Duration = Duration::from_millis(25);
/// What a file of unknown size claims at a time.
const STEP: u64 = 1 << 20;

/// One disk's free space, and the claims on it. Clones share them.
#[derive(Clone)]
pub struct Space(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    state: Mutex<State>,
    /// Held by the first of those that wait for room.
    line: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct State {
    /// The bytes that are claimed, and not yet written.
    promised: u64,
    /// The number of claims for scratch files, whose space will come back.
    scratch_files: usize,
    /// The last measurement, if it found [`PLENTY`].
    plenty: Option<(Instant, Room)>,
}

/// What a disk has free, less what is claimed.
#[derive(Debug, Clone, Copy)]
pub struct Room {
    pub free: u64,
    pub reserve: u64,
}

/// Something does not fit on the disk.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "the disk has room for {} besides its reserve, and that is too little; remove a provider or \
     run `lcc compact`, or give it more space",
    units::size(*room)
)]
pub struct NoRoom {
    /// The bytes that it needs in all. `None` if its size is not known.
    pub needed: Option<u64>,
    pub room: u64,
}

/// Space that is set aside for one writer until this is dropped. Clones share it.
#[derive(Clone)]
pub struct Claim(Arc<ClaimState>);

struct ClaimState {
    space: Space,
    own: Mutex<Own>,
}

#[derive(Default)]
struct Own {
    promised: u64,
    written: u64,
    is_scratch: bool,
}

/// A file without a name, for an answer to a reader. Like notices, it may use half of the reserve.
pub struct ScratchWriter {
    file: File,
    space: Space,
}

impl Room {
    /// What may be claimed.
    pub fn usable(self) -> u64 {
        self.free.saturating_sub(self.reserve)
    }

    /// True if no fetch is to begin. The largest body that needs no scratch file would not fit.
    pub fn stops_fetching(self) -> bool {
        self.usable() < 2 * STEP
    }

    /// True if half of the reserve is gone. Until then, notices are still taken.
    pub fn stops_intake(self) -> bool {
        self.free < self.reserve / 2
    }
}

impl Space {
    /// What people are told while [`Self::is_short_for_good`].
    pub const FULL: &str = "the cache's disk is full, so fetching waits; its operator can remove a \
                            provider and run `lcc compact`, or give it more space";

    pub fn of(folder: &Path) -> Self {
        let (state, line) = Default::default();
        Self(Arc::new(Shared { folder: folder.into(), state, line }))
    }

    pub fn room(&self) -> Room {
        self.measure(&mut self.0.state.lock())
    }

    /// True if fetching has to stop, and no scratch file is about to give space back.
    pub fn is_short_for_good(&self) -> bool {
        let mut state = self.0.state.lock();
        state.scratch_files == 0 && self.measure(&mut state).stops_fetching()
    }

    /// An empty claim, to be grown.
    pub fn claim(&self) -> Claim {
        Claim(Arc::new(ClaimState { space: self.clone(), own: Mutex::default() }))
    }

    /// Claims space for bytes that will stay on the disk.
    pub fn claim_to_store(&self, bytes: u64) -> Result<Claim, NoRoom> {
        let claim = self.claim();
        claim.promise(&mut claim.0.own.lock(), bytes)?;
        Ok(claim)
    }

    /// Waits until there is room for a scratch file that was refused. One of unknown size waits until
    /// it is the only one. Fails if even that would not help.
    pub async fn take_turn(&self, refused: NoRoom) -> Result<Claim, NoRoom> {
        let _first = self.0.line.lock().await;
        loop {
            let is_alone = self.0.state.lock().scratch_files == 0;
            let bytes = match refused.needed {
                None if !is_alone => u64::MAX,
                None => self.room().usable().saturating_sub(4 * STEP).max(STEP),
                Some(needed) => needed,
            };
            let claim = self.claim();
            let claimed = claim.promise_scratch(&mut claim.0.own.lock(), bytes);
            match claimed {
                Ok(()) => return Ok(claim),
                Err(refusal) if is_alone => return Err(refusal),
                Err(_) => tokio::time::sleep(POLL).await,
            }
        }
    }

    pub fn scratch_writer(&self) -> io::Result<ScratchWriter> {
        Ok(ScratchWriter { file: tempfile::tempfile_in(&self.0.folder)?, space: self.clone() })
    }

    fn measure(&self, state: &mut State) -> Room {
        let room = match state.plenty {
            Some((measured_at, room)) if measured_at.elapsed() < MEASURE_EVERY => room,
            _ => {
                let room = measure(&self.0.folder);
                state.plenty = (room.usable() > PLENTY).then(|| (Instant::now(), room));
                room
            }
        };
        Room { free: room.free.saturating_sub(state.promised), ..room }
    }
}

/// A disk that does not tell its size is taken to have room. A write then finds out.
fn measure(folder: &Path) -> Room {
    match rustix::fs::statvfs(folder) {
        Ok(disk) if disk.f_blocks > 0 => Room {
            free: disk.f_bavail.saturating_mul(disk.f_frsize),
            reserve: RESERVE.min(disk.f_blocks.saturating_mul(disk.f_frsize) / 8),
        },
        _ => Room { free: u64::MAX, reserve: 0 },
    }
}

impl Claim {
    /// Sets space aside for a scratch file of this size.
    pub fn expect(&self, size: u64) -> Result<(), NoRoom> {
        let own = &mut self.0.own.lock();
        let missing = size.saturating_sub(own.promised);
        // It does not pass those that wait for their turn.
        if !own.is_scratch && self.0.space.0.line.try_lock().is_err() {
            return Err(NoRoom { needed: Some(size), room: 0 });
        }
        self.promise_scratch(own, missing)
    }

    /// Counts bytes that are about to be written, and claims more if it has too few left.
    pub fn spend(&self, bytes: u64) -> Result<(), NoRoom> {
        let own = &mut self.0.own.lock();
        if own.promised < bytes {
            let more = self.promise_scratch(own, bytes.max(STEP));
            more.map_err(|refusal| NoRoom { needed: None, ..refusal })?;
        }
        (own.promised, own.written) = (own.promised - bytes, own.written + bytes);
        self.0.space.0.state.lock().promised -= bytes;
        Ok(())
    }

    /// A file without a name. Call [`Self::spend`] before each write to it.
    pub fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.0.space.0.folder)
    }

    fn promise_scratch(&self, own: &mut Own, bytes: u64) -> Result<(), NoRoom> {
        self.promise(own, bytes)?;
        if !std::mem::replace(&mut own.is_scratch, true) {
            self.0.space.0.state.lock().scratch_files += 1;
        }
        Ok(())
    }

    fn promise(&self, own: &mut Own, bytes: u64) -> Result<(), NoRoom> {
        let space = &self.0.space;
        let mut state = space.0.state.lock();
        let room = space.measure(&mut state).usable();
        if bytes > room {
            let held = own.written + own.promised;
            return Err(NoRoom { needed: Some(held.saturating_add(bytes)), room: held + room });
        }
        state.promised += bytes;
        own.promised += bytes;
        Ok(())
    }
}

impl Drop for ClaimState {
    fn drop(&mut self) {
        let (own, mut state) = (self.own.get_mut(), self.space.0.state.lock());
        state.promised -= own.promised;
        state.scratch_files -= usize::from(own.is_scratch);
    }
}

impl ScratchWriter {
    pub fn into_file(self) -> File {
        self.file
    }
}

impl Write for ScratchWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.space.room().stops_intake() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
