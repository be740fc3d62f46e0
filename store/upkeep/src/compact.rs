//! Compaction: giving back the space of freed content.
//!
//! The order keeps every crash harmless: copy the live records and sync them, point the catalog at
//! the copies, forget the old pack, and only then delete it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use lcc_catalog::{BlobCopy, PackUsage, Retirement};
use lcc_model::Status;
use lcc_packs::{FULL_PACK, ListedPack, PACK_HEADER, PackId, PackLock, PackedBody, Packer};
use lcc_store::Store;

use crate::shrink::Shrinker;
use crate::{Error, Result, holes};

/// The most blobs, and packs, that one transaction handles.
const STEP: usize = 1000;
const STEP_PACKS: usize = 100;
/// The most bytes of one step, whose records are held in memory.
const STEP_BYTES: u64 = 8 << 20;
/// The size below which packs are merged, once there are enough of them. They pile up because each
/// restart, and in a bucket each commit, begins a new pack.
const SMALL: u64 = 1 << 20;
const MANY_SMALL: usize = 16;
/// How many it takes while URLs wait to be fetched, since merging would slow their fetching.
const MANY_SMALL_WHILE_BUSY: usize = 256;
/// How often the packs themselves are listed, to find those that a crash left behind, and
/// looked at for bodies that a dictionary would shrink.
const LIST_EVERY: Duration = Duration::from_secs(3600);
/// How long the server leaves an object in the bucket after its records have moved. A standby
/// database that takes over meanwhile may not have heard of the move.
const STANDBY_LAG: Duration = Duration::from_secs(600);

/// How much a run does to free space.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Rewrites a pack once a quarter of it is free, so a byte freed costs at most three copied.
    /// While nothing is being fetched, it also shrinks the packs that are full.
    Background,
    /// Rewrites every pack that has any free space, or a body to shrink.
    Thorough,
}

/// What a run freed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Compacted {
    pub bodies_freed: u64,
    pub packs_removed: u64,
    pub bytes_freed: u64,
}

/// Compacts one store, and remembers between runs what it need not look at again.
pub struct Compactor {
    store: Store,
    packer: Packer,
    listed_at: Option<Instant>,
    /// The size of all packs when they were last planned for, and whether the queue was idle.
    /// `None` if work was left over.
    planned_for: Option<(u64, bool)>,
}

/// A pack that may be worth rewriting.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    pack: PackId,
    size: u64,
    live: u64,
    /// The bytes of bodies on which no dictionary has been tried yet.
    untried: u64,
    /// False if only a listing shows it.
    is_recorded: bool,
}

/// Records on their way to a new pack, and the packs that will then be empty.
#[derive(Default)]
struct Step {
    copies: Vec<BlobCopy>,
    records: Vec<PackedBody>,
    bytes: u64,
    /// The bytes that shrinking has saved.
    saved: u64,
    emptied: Vec<(PackLock, Candidate)>,
}

/// The packs to rewrite, the emptiest first: on a full disk, those need the least room.
/// Small packs are among them if there are `many_small`.
fn plan(mut packs: Vec<Candidate>, effort: Effort, many_small: usize) -> Vec<Candidate> {
    let merge = packs.iter().filter(|pack| pack.size < SMALL).count() >= many_small;
    packs.retain(|&Candidate { size, live, untried, .. }| {
        let free = size.saturating_sub(PACK_HEADER + live);
        let worth_it = match effort {
            Effort::Thorough => free + untried > 0,
            Effort::Background => free * 4 >= size || (size >= FULL_PACK && untried * 2 >= size),
        };
        live == 0 || worth_it || (merge && size < SMALL)
    });
    packs.sort_by_key(|pack| pack.live);
    packs
}

impl Compactor {
    pub fn new(store: &Store) -> Self {
        let packer = Packer::new(store.bodies.packs().clone());
        Self { store: store.clone(), packer, listed_at: None, planned_for: None }
    }

    /// Whether a run may find work. It is cheap to ask.
    pub fn has_work(&self) -> Result<bool> {
        let catalog = &self.store.catalog;
        let Status { stored_bytes, queue, .. } = catalog.queue_status().status()?;
        let is_planned =
            |(bytes, was_idle)| bytes == stored_bytes && (was_idle || !queue.is_idle());
        Ok(self.is_time_to_list()
            || !self.planned_for.is_some_and(is_planned)
            || catalog.compaction().has_garbage()?)
    }

    fn is_time_to_list(&self) -> bool {
        self.listed_at.is_none_or(|time| time.elapsed() > LIST_EVERY)
    }

    /// Frees garbage, and rewrites the packs that are worth it. `go_on` is told how many of how
    /// many packs are done, and may stop the run.
    pub fn run(
        &mut self,
        effort: Effort,
        go_on: &mut dyn FnMut(u64, u64) -> bool,
    ) -> Result<Compacted> {
        let (catalog, mut done) = (self.store.catalog.compaction(), Compacted::default());
        self.planned_for = None;
        loop {
            let freed = catalog.collect_garbage(STEP)?;
            done.bodies_freed += freed as u64;
            if freed < STEP || !go_on(0, 0) {
                break;
            }
        }

        if catalog.are_packs_held()? {
            if effort == Effort::Thorough {
                tracing::warn!("a backup holds the packs; compact again when it has ended");
            }
            return Ok(done);
        }
        let Status { stored_bytes, queue, .. } = self.store.catalog.queue_status().status()?;
        let shrinks = effort == Effort::Thorough || (self.is_time_to_list() && queue.is_idle());
        let (mut packs, mut shrinker) = (self.candidates(effort)?, Shrinker::new(&self.store));
        if shrinks {
            shrinker.train(&mut || go_on(0, 0))?;
            for candidate in packs.iter_mut().take_while(|_| go_on(0, 0)) {
                candidate.untried = catalog.untried_bytes(candidate.pack)?;
            }
        }
        let is_busy = effort == Effort::Background && !queue.is_idle();
        let chosen = plan(packs, effort, if is_busy { MANY_SMALL_WHILE_BUSY } else { MANY_SMALL });
        let (mut step, mut left_over) = (Step::default(), false);
        let total = chosen.len() as u64;
        for (index, candidate) in (0..).zip(chosen) {
            if !go_on(index, total) {
                self.finish(effort, &mut step, &mut done)?;
                return Ok(done);
            }
            match self.empty(candidate, effort, &mut shrinker, &mut step, &mut done) {
                Ok(emptied) => left_over |= !emptied,
                Err(error @ Error::Packs(lcc_packs::Error::Damaged { .. })) => {
                    tracing::error!(%error, "a pack is left as it is; run `lcc check --repair`");
                }
                Err(error) => return Err(error),
            }
        }
        self.finish(effort, &mut step, &mut done)?;

        loop {
            let has_more = catalog.shrink_catalog()?;
            if !has_more || !go_on(total, total) {
                break;
            }
        }
        if effort == Effort::Thorough {
            self.store.catalog.maintenance().checkpoint()?;
        }
        self.packer.close_if_deleted()?;
        self.planned_for = Some((stored_bytes, queue.is_idle())).filter(|_| !left_over);
        Ok(done)
    }

    /// The catalog's packs, and now and then those that only a listing shows.
    fn candidates(&mut self, effort: Effort) -> Result<Vec<Candidate>> {
        let listed =
            if self.is_time_to_list() { Some(self.store.bodies.packs().list()?) } else { None };
        let rows = self.store.catalog.compaction().packs()?;
        let mut packs: HashMap<_, _> = rows
            .into_iter()
            .map(|PackUsage { pack, size, live }| {
                (pack, Candidate { pack, size, live, untried: 0, is_recorded: true })
            })
            .collect();
        if listed.is_some() {
            self.listed_at = Some(Instant::now());
        }
        let lately_retired = self.store.catalog.compaction().retired_within(STANDBY_LAG)?;
        let is_settled = |listed: &ListedPack| match lately_retired.contains(&listed.id) {
            true => effort == Effort::Thorough,
            false => !listed.is_fresh,
        };
        for listed in listed.into_iter().flatten().filter(is_settled) {
            packs
                .entry(listed.id)
                .or_insert(Candidate {
                    pack: listed.id,
                    size: 0,
                    live: 0,
                    untried: 0,
                    is_recorded: false,
                })
                .size = listed.size;
        }
        Ok(packs.into_values().collect())
    }

    /// Copies a pack's live records into `step`. Returns false if a writer is using the pack, or
    /// the disk has no room for one of them.
    fn empty(
        &mut self,
        candidate: Candidate,
        effort: Effort,
        shrinker: &mut Shrinker,
        step: &mut Step,
        done: &mut Compacted,
    ) -> Result<bool> {
        let (catalog, packs) = (self.store.catalog.compaction(), self.store.bodies.packs());
        let pack = if candidate.live == 0 {
            packs.read(candidate.pack)
        } else {
            packs.read_whole(candidate.pack)
        };
        let Some(pack) = pack? else { return Ok(true) };
        // A writer holds its pack only for one commit.
        let Some(lock) = pack.lock_within(if effort == Effort::Thorough { 2000 } else { 20 })?
        else {
            return Ok(false);
        };
        if !pack.is_remote() {
            pack.check_format()?;
        }

        let (mut from, mut is_emptied) = (0, true);
        let mut room = holes::make_room(&self.store, &lock, candidate.size)?;
        loop {
            let blobs = catalog.blobs_in(candidate.pack, from, STEP)?;
            for (&blob, dictionary) in blobs.iter().zip(catalog.dictionaries_to_try(&blobs)?) {
                let Some(location) = blob.location else { continue };
                from = location.offset + 1;
                if !step.copies.is_empty() && step.bytes + location.size > room / 4 {
                    self.finish(effort, step, done)?;
                    room = holes::make_room(&self.store, &lock, candidate.size)?;
                }
                if location.size > room {
                    is_emptied = false;
                    continue;
                }
                let open = || self.store.bodies.open_record(pack.clone(), location, blob.digests);
                let (record, trial) = shrinker.copy(&blob, dictionary, open)?;
                step.saved += location.size - record.stored_size();
                step.copies.push(BlobCopy { blob, trial });
                step.records.push(record);
                step.bytes += location.size;
                if step.bytes >= STEP_BYTES || step.copies.len() >= STEP {
                    self.finish(effort, step, done)?;
                    room = holes::make_room(&self.store, &lock, candidate.size)?;
                }
            }
            if blobs.len() < STEP {
                break;
            }
        }
        if !is_emptied {
            if effort == Effort::Thorough {
                tracing::warn!(pack = %candidate.pack, "the disk has no room to move one of its bodies");
            }
            self.finish(effort, step, done)?;
            holes::punch_gaps(&self.store, &lock, candidate.size)?;
            return Ok(false);
        }
        step.emptied.push((lock, candidate));
        if step.copies.is_empty() || step.emptied.len() >= STEP_PACKS {
            self.finish(effort, step, done)?;
        }
        Ok(true)
    }

    /// Commits a step, and deletes the packs that it has emptied.
    fn finish(&mut self, effort: Effort, step: &mut Step, done: &mut Compacted) -> Result<()> {
        let Step { copies, records, emptied, saved, .. } = std::mem::take(step);
        if copies.is_empty() && emptied.is_empty() {
            return Ok(());
        }
        let staged = self.packer.stage(&records)?;
        let ids: Vec<_> = emptied.iter().map(|(lock, _)| lock.id).collect();
        let is_bucket = self.store.bodies.packs().is_bucket();
        let retirement = if is_bucket { Retirement::ForGood } else { Retirement::Plain };
        let retired =
            self.store.catalog.compaction().commit_copies(&staged, &copies, &ids, retirement)?;
        done.bytes_freed += saved;
        for ((lock, candidate), _) in
            emptied.into_iter().zip(retired).filter(|(_, retired)| *retired)
        {
            // A later listing finds it again. See `STANDBY_LAG`.
            if is_bucket && effort == Effort::Background && candidate.is_recorded {
                continue;
            }
            lock.delete()?;
            done.packs_removed += 1;
            done.bytes_freed += candidate.size.saturating_sub(candidate.live);
        }
        Ok(())
    }
}
