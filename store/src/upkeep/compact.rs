//! Giving back the space of freed content.
//!
//! The order keeps every crash harmless: copy the live records and sync them, point the catalog at
//! the copies, forget the old pack, and only then delete it.

use std::collections::HashMap;

use crate::catalog::{Blob, Location, PackId, select_blobs};
use crate::content::{Body, Lock, PACK_HEADER};
use crate::{Error, Packed, Packer, Result, Store};

/// Blobs handled in one transaction.
const STEP: usize = 1000;
/// The records of one step are held in memory.
const STEP_BYTES: u64 = 8 << 20;
/// Each restart begins a new pack. Those below this size are merged, once there are enough.
const SMALL: u64 = 1 << 20;
const MANY_SMALL: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Rewrites a pack once a quarter of it is free, so a byte freed costs at most three copied.
    Background,
    /// Rewrites every pack that has any free space.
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
    /// Whether a pack may be worth rewriting although no garbage is left.
    unfinished: bool,
}

#[derive(Debug, Clone, Copy)]
struct Usage {
    pack: PackId,
    size: u64,
    live: u64,
}

/// The packs to rewrite, the emptiest first: on a full disk, those need the least room.
fn plan(mut packs: Vec<Usage>, effort: Effort) -> Vec<Usage> {
    let merge = packs.iter().filter(|pack| pack.size < SMALL).count() >= MANY_SMALL;
    packs.retain(|&Usage { size, live, .. }| {
        let free = size.saturating_sub(PACK_HEADER + live);
        let worth_it = free > 0 && (effort == Effort::Thorough || free * 4 >= size);
        live == 0 || worth_it || (merge && size < SMALL)
    });
    packs.sort_by_key(|pack| pack.live);
    packs
}

impl Store {
    pub fn compactor(&self) -> Compactor {
        Compactor { store: self.clone(), packer: self.packer(), unfinished: true }
    }
}

impl Compactor {
    /// Whether a run would probably find work. It is cheap to ask.
    pub fn has_work(&self) -> Result<bool> {
        let sql = "SELECT blob FROM garbage LIMIT 1";
        Ok(self.unfinished || self.store.catalog.read(|db| db.optional::<i64>(sql, &[]))?.is_some())
    }

    /// `go_on` is told how many of how many packs are done, and may stop the run.
    pub fn run(
        &mut self,
        effort: Effort,
        go_on: &mut dyn FnMut(u64, u64) -> bool,
    ) -> Result<Compacted> {
        let (catalog, mut done) = (self.store.catalog.clone(), Compacted::default());
        self.unfinished = true;
        loop {
            let freed = catalog.write(|tx| tx.collect_garbage(STEP))?;
            done.bodies_freed += freed as u64;
            if freed < STEP || !go_on(0, 0) {
                break;
            }
        }

        let live: Vec<(PackId, u64)> =
            catalog.read(|db| db.all("SELECT id, live FROM packs", &[]))?;
        let live: HashMap<_, _> = live.into_iter().collect();
        let usage =
            |(pack, size)| Usage { pack, size, live: live.get(&pack).copied().unwrap_or(0) };
        let chosen = plan(self.store.content.list()?.into_iter().map(usage).collect(), effort);
        let mut busy = false;
        for (index, usage) in chosen.iter().enumerate() {
            if !go_on(index as u64, chosen.len() as u64) {
                return Ok(done);
            }
            match self.rewrite(usage.pack, effort) {
                Ok(true) => {
                    done.packs_removed += 1;
                    done.bytes_freed += usage.size.saturating_sub(usage.live);
                }
                Ok(false) => busy = true,
                Err(error @ Error::ContentDamaged { .. }) => {
                    tracing::error!(%error, "a pack is left as it is; run `lcc check --repair`");
                }
                Err(error) => return Err(error),
            }
        }

        while catalog.with_writer(|db| db.shrink())?
            && go_on(chosen.len() as u64, chosen.len() as u64)
        {}
        if effort == Effort::Thorough {
            catalog.with_writer(|db| db.checkpoint())?;
        }
        self.packer.let_go()?;
        self.unfinished = busy;
        Ok(done)
    }

    /// Moves a pack's live records out and deletes it. Returns false if a writer is using it.
    fn rewrite(&mut self, id: PackId, effort: Effort) -> Result<bool> {
        let Some(pack) = self.store.content.read(id)? else { return Ok(true) };
        // A writer holds its pack only for one commit.
        let tries = if effort == Effort::Thorough { 2000 } else { 20 };
        let Some(lock) = pack.lock_within(tries)? else { return Ok(false) };
        lock.check_format()?;
        loop {
            let sql = select_blobs!("WHERE b.pack = ?1 ORDER BY b.pack_offset LIMIT ?2");
            let blobs: Vec<Blob> = self.store.catalog.read(|db| db.all(sql, &[&id, &STEP]))?;
            if blobs.is_empty() {
                break;
            }
            self.move_some(&lock, &blobs)?;
        }
        let retired = self.store.catalog.write(|tx| tx.retire_pack(id))?;
        if retired {
            lock.delete()?;
        }
        Ok(retired)
    }

    /// Moves as many of `blobs` as fit in memory, and at least one.
    fn move_some(&mut self, from: &Lock, blobs: &[Blob]) -> Result<()> {
        let (mut moved, mut bytes) = (Vec::new(), 0);
        for blob in blobs {
            let Some(location @ Location { size, .. }) = blob.location else { continue };
            moved.push((blob, self.copy(from, blob, location)?));
            bytes += size;
            if bytes >= STEP_BYTES {
                break;
            }
        }
        let staged = self.packer.stage_all(moved.iter().map(|(_, packed)| packed))?;
        self.store.catalog.write(|tx| {
            tx.record_packs(&staged)?;
            let mut moves =
                moved.iter().map(|(blob, _)| (blob, staged.location(&blob.digests.sha256)));
            moves.try_for_each(|(blob, to)| tx.relocate(blob, to).map(drop))
        })
    }

    fn copy(&self, from: &Lock, blob: &Blob, location: Location) -> Result<Packed> {
        let body = Body::open(from.pack().clone(), location, blob.digests)?;
        self.store.repack(body)
    }
}
