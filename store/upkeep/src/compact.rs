//! Giving back the space of freed content.
//!
//! The order keeps every crash harmless: copy the live records and sync them, point the catalog at
//! the copies, forget the old pack, and only then delete it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use lcc_model::Status;

use super::shrink::{Copy, Shrinker};
use crate::catalog::{Blob, PackId, select_blobs};
use crate::content::{FULL, Lock, PACK_HEADER};
use crate::{Error, Packer, Result, Store};

/// Blobs or packs handled in one transaction.
const STEP: usize = 1000;
const STEP_PACKS: usize = 100;
/// The records of one step are held in memory.
const STEP_BYTES: u64 = 8 << 20;
/// Each restart, and in a bucket each commit, begins a new pack. Small ones are merged, once there
/// are enough of them.
const SMALL: u64 = 1 << 20;
const MANY_SMALL: usize = 16;
/// How often the packs themselves are listed, to find those that a crash left behind, and
/// looked at for bodies that a dictionary would shrink.
const LIST_EVERY: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Rewrites a pack once a quarter of it is free, so a byte freed costs at most three copied.
    /// While nothing is being fetched, it also shrinks the packs that are full.
    Background,
    /// Rewrites every pack that has any free space, or a body to shrink.
    Thorough,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Compacted {
    pub bodies_freed: u64,
    pub packs_removed: u64,
    pub bytes_freed: u64,
}

pub struct Compactor {
    store: Store,
    packer: Packer,
    listed_at: Option<Instant>,
    /// The size of all packs when they were last planned for, unless work was left over.
    planned_for: Option<u64>,
}

#[derive(Debug, Clone, Copy)]
struct Usage {
    pack: PackId,
    size: u64,
    live: u64,
    /// The bytes that a dictionary may shrink.
    untried: u64,
}

/// Records on their way to a new pack, and the packs that will then be empty.
#[derive(Default)]
struct Step {
    copies: Vec<(Blob, Copy)>,
    bytes: u64,
    /// By shrinking.
    saved: u64,
    emptied: Vec<(Lock, Usage)>,
}

/// The packs to rewrite, the emptiest first: on a full disk, those need the least room.
fn plan(mut packs: Vec<Usage>, effort: Effort) -> Vec<Usage> {
    let merge = packs.iter().filter(|pack| pack.size < SMALL).count() >= MANY_SMALL;
    packs.retain(|&Usage { size, live, untried, .. }| {
        let free = size.saturating_sub(PACK_HEADER + live);
        let worth_it = match effort {
            Effort::Thorough => free + untried > 0,
            Effort::Background => free * 4 >= size || (size >= FULL && untried * 2 >= size),
        };
        live == 0 || worth_it || (merge && size < SMALL)
    });
    packs.sort_by_key(|pack| pack.live);
    packs
}

impl Store {
    pub fn compactor(&self) -> Compactor {
        Compactor { store: self.clone(), packer: self.packer(), listed_at: None, planned_for: None }
    }
}

impl Compactor {
    /// Whether a run may find work. It is cheap to ask.
    pub fn has_work(&self) -> Result<bool> {
        let catalog = &self.store.catalog;
        let has_garbage =
            || catalog.read(|db| db.optional::<i64>("SELECT blob FROM garbage LIMIT 1", &[]));
        Ok(self.is_time_to_list()
            || self.planned_for != Some(catalog.status()?.stored_bytes)
            || has_garbage()?.is_some())
    }

    fn is_time_to_list(&self) -> bool {
        self.listed_at.is_none_or(|time| time.elapsed() > LIST_EVERY)
    }

    /// `go_on` is told how many of how many packs are done, and may stop the run.
    pub fn run(
        &mut self,
        effort: Effort,
        go_on: &mut dyn FnMut(u64, u64) -> bool,
    ) -> Result<Compacted> {
        let (catalog, mut done) = (self.store.catalog.clone(), Compacted::default());
        self.planned_for = None;
        loop {
            let freed = catalog.write(|tx| tx.collect_garbage(STEP))?;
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
        let Status { stored_bytes, queue, .. } = catalog.status()?;
        let shrinks = effort == Effort::Thorough || (self.is_time_to_list() && queue.is_idle());
        let (mut packs, mut shrinker) = (self.usage()?, Shrinker::new(self.store.clone()));
        if shrinks {
            shrinker.train(&mut || go_on(0, 0))?;
            for usage in packs.iter_mut().take_while(|_| go_on(0, 0)) {
                usage.untried = shrinker.untried_bytes(usage.pack)?;
            }
        }
        let (chosen, mut step, mut left_over) = (plan(packs, effort), Step::default(), false);
        let total = chosen.len() as u64;
        for (index, usage) in (0..).zip(chosen) {
            if !go_on(index, total) {
                return self.finish(&mut step, &mut done).map(|()| done);
            }
            match self.empty(usage, effort, &mut shrinker, &mut step, &mut done) {
                Ok(emptied) => left_over |= !emptied,
                Err(error @ Error::ContentDamaged { .. }) => {
                    tracing::error!(%error, "a pack is left as it is; run `lcc check --repair`");
                }
                Err(error) => return Err(error),
            }
        }
        self.finish(&mut step, &mut done)?;

        while catalog.with_writer(|db| db.sqlite().map_or(Ok(false), |db| db.shrink()))?
            && go_on(total, total)
        {}
        if effort == Effort::Thorough {
            catalog.with_writer(|db| db.sqlite().map_or(Ok(()), |db| db.checkpoint()))?;
        }
        self.packer.let_go()?;
        self.planned_for = Some(stored_bytes).filter(|_| !left_over);
        Ok(done)
    }

    fn usage(&mut self) -> Result<Vec<Usage>> {
        let listed = if self.is_time_to_list() { Some(self.store.content.list()?) } else { None };
        let rows: Vec<(PackId, u64, u64)> =
            self.store.catalog.read(|db| db.all("SELECT id, size, live FROM packs", &[]))?;
        let mut packs: HashMap<_, _> = rows
            .into_iter()
            .map(|(pack, size, live)| (pack, Usage { pack, size, live, untried: 0 }))
            .collect();
        self.listed_at = listed.as_ref().map(|_| Instant::now()).or(self.listed_at);
        for listed in listed.into_iter().flatten().filter(|listed| !listed.is_fresh) {
            packs
                .entry(listed.id)
                .or_insert(Usage { pack: listed.id, size: 0, live: 0, untried: 0 })
                .size = listed.size;
        }
        Ok(packs.into_values().collect())
    }

    /// Copies a pack's live records into `step`. Returns false if a writer is using the pack.
    fn empty(
        &mut self,
        usage: Usage,
        effort: Effort,
        shrinker: &mut Shrinker,
        step: &mut Step,
        done: &mut Compacted,
    ) -> Result<bool> {
        let content = &self.store.content;
        let pack =
            if usage.live == 0 { content.read(usage.pack) } else { content.read_whole(usage.pack) };
        let Some(pack) = pack? else { return Ok(true) };
        // A writer holds its pack only for one commit.
        let Some(lock) = pack.lock_within(if effort == Effort::Thorough { 2000 } else { 20 })?
        else {
            return Ok(false);
        };
        if !pack.is_remote() {
            pack.check_format()?;
        }

        let mut from = 0;
        loop {
            let sql = select_blobs!(
                "WHERE b.pack = ?1 AND b.pack_offset >= ?2 ORDER BY b.pack_offset LIMIT ?3"
            );
            let blobs: Vec<Blob> =
                self.store.catalog.read(|db| db.all(sql, &[&usage.pack, &from, &STEP]))?;
            for (blob, location) in blobs.iter().filter_map(|blob| Some((*blob, blob.location?))) {
                let open = || self.store.open_record(pack.clone(), location, blob.digests);
                let copy = shrinker.copy(&blob, open)?;
                step.saved += location.size - copy.0.stored_size();
                step.copies.push((blob, copy));
                (step.bytes, from) = (step.bytes + location.size, location.offset + 1);
                if step.bytes >= STEP_BYTES || step.copies.len() >= STEP {
                    self.finish(step, done)?;
                }
            }
            if blobs.len() < STEP {
                break;
            }
        }
        step.emptied.push((lock, usage));
        if step.copies.is_empty() || step.emptied.len() >= STEP_PACKS {
            self.finish(step, done)?;
        }
        Ok(true)
    }

    fn finish(&mut self, step: &mut Step, done: &mut Compacted) -> Result<()> {
        let Step { copies, emptied, saved, .. } = std::mem::take(step);
        if copies.is_empty() && emptied.is_empty() {
            return Ok(());
        }
        let staged = self.packer.stage_all(copies.iter().map(|(_, (packed, _))| packed))?;
        let retired: Vec<bool> = self.store.catalog.write(|tx| {
            tx.record_packs(&staged)?;
            for (blob, (_, tried)) in &copies {
                if tried.map_or(Ok(true), |it| tx.has_dictionary(it))?
                    && tx.move_to_staged(blob, &staged)?
                {
                    tried.map(|it| tx.note_dictionary(blob, it)).transpose()?;
                }
            }
            emptied
                .iter()
                .map(|(lock, _)| tx.retire_pack(lock.id, self.store.content.is_bucket()))
                .collect()
        })?;
        done.bytes_freed += saved;
        for ((lock, usage), _) in emptied.into_iter().zip(retired).filter(|(_, retired)| *retired) {
            lock.delete()?;
            done.packs_removed += 1;
            done.bytes_freed += usage.size.saturating_sub(usage.live);
        }
        Ok(())
    }
}
