//! Acknowledged sets that are not yet in the queue, one file each.
//!
//! A set is written under a temporary name, synced, renamed, and its folder synced. So a file with
//! a set's name is whole, and any other file was never acknowledged.

mod check;
mod draft;
pub mod format;
mod health;
mod name;
mod parts;
mod report;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::Timestamp;
use lcc_io::{At, Budget, Permit, Space, files, unblock};
use lcc_model::{Code, ProviderId, Refusal, SetKind};
use lcc_store::Result;

use crate::Handles;
use parking_lot::Mutex;
use tokio::sync::Notify;

pub use check::{DamagedSet, check_spool, drop_damaged_set};
pub use draft::Draft;
pub use name::Name;
pub use parts::Parts;
pub use report::Reporter;

use format::{Fault, SetFile};
use report::Reports;

/// This process's spool: its folder, and a record in memory of what is in it. Clones share it.
#[derive(Clone)]
pub struct Spool(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    /// The bytes of its files, of which one provider may have half.
    bytes: Budget<ProviderId>,
    space: Space,
    next_sequence: AtomicU64,
    state: Mutex<State>,
    /// Notified when a set may be replayed.
    arrived: Notify,
    reports: Reports,
}

/// What is in the spool.
#[derive(Default)]
struct State {
    /// Each provider's sets, oldest first.
    sets: BTreeMap<ProviderId, VecDeque<Spooled>>,
    urls: u64,
    /// How many sets have been added.
    arrivals: u64,
    /// Providers whose backlog has changed since the catalog was told.
    unreported: BTreeSet<ProviderId>,
}

/// One set in the spool.
struct Spooled {
    name: Name,
    /// Its number among [`State::arrivals`].
    arrival: u64,
    /// True for a full set that the catalog has not yet counted against the daily allowance.
    uncounted_full: bool,
    /// The notices not yet absorbed. It is at least one, so that the cache is not idle until the
    /// set is deleted.
    urls_left: u64,
    _bytes: Reservation,
}

/// What a provider has in the spool.
#[derive(Debug, Clone, Copy, Default)]
pub struct Backlog {
    pub urls: u64,
    pub full_sets: u32,
}

/// Bytes counted against the spool's limit and a provider's share, until it is dropped.
pub struct Reservation {
    permit: Permit<ProviderId>,
    space: Space,
}

/// The sets in a spool folder in the order of their arrival, and its other files.
fn list(folder: &Path) -> Result<(Vec<Name>, Vec<PathBuf>)> {
    let (mut names, mut others) = (Vec::new(), Vec::new());
    if !folder.exists() {
        return Ok((names, others));
    }
    for entry in fs::read_dir(folder).at("list", folder)? {
        let entry = entry.at("list", folder)?;
        match entry.file_name().to_str().and_then(Name::parse) {
            Some(name) => names.push(name),
            None => others.push(entry.path()),
        }
    }
    names.sort();
    Ok((names, others))
}

impl Spool {
    /// Opens the store's spool folder, deletes unfinished sets, and counts the others. It blocks.
    pub fn open(handles: &Handles, limit: u64) -> Result<Self> {
        let folder = handles.spool_folder.clone();
        files::create_folder(&folder)?;
        let (names, others) = list(&folder)?;
        for draft in others
            .iter()
            .filter(|path| path.extension().is_some_and(|end| end == name::DRAFT_EXTENSION))
        {
            fs::remove_file(draft).at("delete", draft)?;
        }
        // A kill may have left a set whose rename was never synced. It is about to be applied, so
        // it must be durable.
        files::sync_folder(&folder)?;

        let next_sequence = names.last().map_or(0, |name| name.sequence + 1).into();
        let spool = Self(Arc::new(Shared {
            folder,
            bytes: Budget::new(limit, limit / 2),
            space: handles.space.clone(),
            next_sequence,
            state: Mutex::default(),
            arrived: Notify::new(),
            reports: Reports::default(),
        }));
        let replays = handles.spools.replays()?;
        for name in names {
            let (path, begun) = (spool.path(&name), replays.get(&name.to_string()));
            let (kind, urls) = match SetFile::open(&path) {
                Ok(file) => (
                    file.reach.kind(),
                    file.count.saturating_sub(begun.map_or(0, |replay| replay.absorbed)),
                ),
                // The replay will meet the damage too, and ask for a full set.
                Err(Fault::Damaged(_)) => (SetKind::Partial, 1),
                Err(Fault::Store(error)) => return Err(error),
            };
            let mut bytes = spool.reservation(name.provider);
            bytes.permit.set(fs::metadata(&path).at("look at", &path)?.len());
            spool.insert(name, kind == SetKind::Full && begun.is_none(), urls, bytes);
        }
        Ok(spool)
    }

    pub fn path(&self, name: &Name) -> PathBuf {
        self.0.folder.join(name.to_string())
    }

    /// The most bytes that one provider may use.
    pub fn share(&self) -> u64 {
        self.0.bytes.share()
    }

    /// An empty reservation, to be grown.
    pub fn reservation(&self, provider: ProviderId) -> Reservation {
        Reservation { permit: self.0.bytes.permit(provider), space: self.0.space.clone() }
    }

    /// The refusal of a set for which a reservation could not be grown.
    pub fn no_room(&self) -> Refusal {
        let reason = match self.0.space.room().stops_intake() {
            true => "the cache's disk is full; try again later",
            false => "the spool is full (intake.spool_max); try again later",
        };
        Refusal::new(Code::TRY_LATER, reason)
    }

    /// A file without a name, which is gone when it is closed.
    pub async fn scratch_file(&self) -> io::Result<File> {
        let spool = self.clone();
        unblock(move || tempfile::tempfile_in(&spool.0.folder)).await
    }

    /// A name that sorts after every earlier one, even if the clock went back.
    fn new_name(&self, provider: ProviderId, now: Timestamp, nonce: u64) -> Name {
        let next = &self.0.next_sequence;
        next.fetch_max(now.as_microsecond().unsigned_abs(), Ordering::Relaxed);
        Name { sequence: next.fetch_add(1, Ordering::Relaxed), provider, nonce }
    }

    /// Counts a set whose file is durable. It is replayed once it has been reported.
    fn insert(&self, name: Name, uncounted_full: bool, urls: u64, bytes: Reservation) {
        let mut state = self.0.state.lock();
        state.arrivals += 1;
        let (arrival, urls_left) = (state.arrivals, urls.max(1));
        state.urls += urls_left;
        let set = Spooled { name, arrival, uncounted_full, urls_left, _bytes: bytes };
        state.sets.entry(name.provider).or_default().push_back(set);
        self.note_change(&mut state, name.provider);
    }

    /// How many spooled URLs are not yet in the queue.
    pub fn urls(&self) -> u64 {
        self.0.state.lock().urls
    }

    pub fn backlog(&self, provider: ProviderId) -> Backlog {
        let state = self.0.state.lock();
        state.sets.get(&provider).into_iter().flatten().fold(Backlog::default(), |sum, set| {
            Backlog {
                urls: sum.urls + set.urls_left,
                full_sets: sum.full_sets + u32::from(set.uncounted_full),
            }
        })
    }

    /// Each provider's oldest set.
    pub fn oldest_sets(&self) -> Vec<Name> {
        self.0.state.lock().sets.values().filter_map(|sets| Some(sets.front()?.name)).collect()
    }

    /// Those of them that other processes know of, and so wait for.
    pub fn replayable_sets(&self) -> Vec<Name> {
        let (reported, state) = (self.0.reports.arrivals(), self.0.state.lock());
        let oldest = state.sets.values().filter_map(VecDeque::front);
        oldest.filter(|set| set.arrival <= reported).map(|set| set.name).collect()
    }

    /// Resolves when a set has arrived since the last call.
    pub async fn arrival(&self) {
        self.0.arrived.notified().await;
    }

    /// Notes that the catalog knows of a provider's oldest set, and how much of it is left.
    pub fn note_progress(&self, provider: ProviderId, urls_left: u64) {
        let state = &mut *self.0.state.lock();
        if let Some(set) = state.sets.get_mut(&provider).and_then(VecDeque::front_mut) {
            state.urls = state.urls - set.urls_left + urls_left.max(1);
            (set.urls_left, set.uncounted_full) = (urls_left.max(1), false);
            self.note_change(state, provider);
        }
    }

    /// Deletes a provider's oldest set, durably.
    pub fn remove(&self, name: &Name) -> Result<()> {
        delete(&self.0.folder, name)?;
        let mut state = self.0.state.lock();
        let removed = state.sets.get_mut(&name.provider).and_then(VecDeque::pop_front);
        state.urls -= removed.as_ref().map_or(0, |set| set.urls_left);
        if state.sets.get(&name.provider).is_some_and(VecDeque::is_empty) {
            state.sets.remove(&name.provider);
        }
        self.note_change(&mut state, name.provider);
        Ok(())
    }
}

/// Deletes a set's file durably, if it is still there.
fn delete(folder: &Path, name: &Name) -> Result<()> {
    let path = folder.join(name.to_string());
    files::if_present(fs::remove_file(&path)).at("delete", &path)?;
    Ok(files::sync_folder(folder)?)
}

impl Reservation {
    /// Reserves `bytes` more. Returns false, and takes nothing, if the disk, the spool or the
    /// provider's share has no room.
    pub fn grow(&mut self, bytes: u64) -> bool {
        !self.space.room().stops_intake() && self.permit.try_grow(bytes)
    }
}
