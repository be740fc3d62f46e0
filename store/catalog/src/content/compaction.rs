//! The catalog's side of compaction: forgetting freed blobs, and pointing others at their copies.

use std::{collections::HashSet, time::Duration};

use lcc_packs::{PackId, StagedRecords};
use lcc_sql::{FromRow, Row, Sqlite, batch};

use crate::content::blob::select_blobs;
use crate::content::blob_writes::{count_live, record_packs, relocate};
use crate::content::dictionaries::{readable_copies, save_trials};
use crate::content::holds::{are_packs_held, earliest_held};
use crate::content::recent_digests::digest_prefix;
use crate::transaction::Transaction;
use crate::{Blob, CompactionHandle, DictionaryTrial, Result};

/// A pack's row.
#[derive(Debug, Clone, Copy)]
pub struct PackUsage {
    pub pack: PackId,
    pub size: u64,
    /// The bytes that blobs point at.
    pub live: u64,
}

impl FromRow for PackUsage {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        Ok(Self { pack: PackId(row.get("id")?), size: row.get("size")?, live: row.get("live")? })
    }
}

/// A blob whose record has been copied to another pack.
#[derive(Debug, Clone, Copy)]
pub struct BlobCopy {
    pub blob: Blob,
    pub trial: DictionaryTrial,
}

/// How a pack is forgotten.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retirement {
    /// Only its row is deleted. In a folder, its lock keeps writers from it.
    Plain,
    /// It is also noted as deleted, so that no writer that was slow can record it again.
    ForGood,
}

impl CompactionHandle {
    pub fn has_garbage(&self) -> Result<bool> {
        Ok(self.0.optional::<i64>("SELECT blob FROM garbage LIMIT 1", &[])?.is_some())
    }

    /// Forgets up to `limit` blobs of the garbage list that no export holds. Returns how many.
    pub fn collect_garbage(&self, limit: usize) -> Result<usize> {
        self.0.write(|tx| collect_garbage(tx, limit))
    }

    /// True while a backup keeps every pack from being deleted.
    pub fn are_packs_held(&self) -> Result<bool> {
        self.0.read(are_packs_held)
    }

    /// Up to `limit` packs, by id.
    pub fn packs_after(&self, after: PackId, limit: usize) -> Result<Vec<PackUsage>> {
        let sql = "SELECT id, size, live FROM packs WHERE id > ?1 ORDER BY id LIMIT ?2";
        self.0.all(sql, &[&after.0, &limit])
    }

    pub fn packs(&self) -> Result<Vec<PackUsage>> {
        self.0.all("SELECT id, size, live FROM packs", &[])
    }

    /// The objects of a bucket that the catalog has let go of within `age`.
    pub fn retired_within(&self, age: Duration) -> Result<HashSet<PackId>> {
        let sql = "SELECT id FROM deleted_packs WHERE deleted_at > ?1";
        let ids: Vec<i64> = self.0.read(|db| Ok(db.all(sql, &[&(db.now()? - age)])?))?;
        Ok(ids.into_iter().map(PackId).collect())
    }

    /// Up to `limit` blobs of a pack, by offset, beginning at `from`.
    pub fn blobs_in(&self, pack: PackId, from: u64, limit: usize) -> Result<Vec<Blob>> {
        let sql = select_blobs!(
            "WHERE b.pack = ?1 AND b.pack_offset >= ?2 ORDER BY b.pack_offset LIMIT ?3"
        );
        self.0.all(sql, &[&pack.0, &from, &limit])
    }

    /// Points blobs at their copies in `staged`, and then forgets the packs that this has emptied.
    /// Returns, for each of `emptied`, whether its file may be deleted.
    pub fn commit_copies(
        &self,
        staged: &StagedRecords,
        copies: &[BlobCopy],
        emptied: &[PackId],
        retirement: Retirement,
    ) -> Result<Vec<bool>> {
        self.0.write(|tx| {
            record_packs(tx, staged)?;
            let readable = readable_copies(tx.db, copies)?;
            let moves = readable.iter().filter_map(|BlobCopy { blob, .. }| {
                Some((*blob, Some(*tx.staged.get(&blob.digests.sha256)?)))
            });
            let moves: Vec<_> = moves.collect();
            let moved = relocate(tx, &moves)?;
            save_trials(tx.db, readable.into_iter().filter(|copy| moved.contains(&copy.blob.id)))?;
            retire_packs(tx, emptied, retirement)
        })
    }

    /// Forgets a pack whose file is gone, unless a blob still lies in it.
    pub fn forget_missing_pack(&self, pack: PackId) -> Result<()> {
        self.0.write(|tx| retire_packs(tx, &[pack], Retirement::Plain)).map(drop)
    }

    /// Gives some of SQLite's free pages back to the file system. Returns whether there are more.
    pub fn shrink_catalog(&self) -> Result<bool> {
        self.0.on_sqlite(Sqlite::shrink)
    }
}

fn collect_garbage(tx: &mut Transaction, limit: usize) -> Result<usize> {
    let held = earliest_held(tx)?;
    let blobs: Vec<Blob> = tx.db.all(
        select_blobs!(
            "WHERE b.id IN (SELECT blob FROM garbage WHERE freed_position <= ?1 LIMIT ?2)"
        ),
        &[&held.unwrap_or(u64::MAX), &limit],
    )?;
    let (sql, mut held) = ("SELECT blob FROM holders WHERE blob = ?1 LIMIT 1", HashSet::new());
    tx.db.each_for(sql, batch!(for blob in &blobs => { id: blob.id }), &mut |index, _| {
        held.insert(blobs[index].id);
        Ok(())
    })?;
    let unused: Vec<_> = blobs.iter().filter(|blob| !held.contains(&blob.id)).collect();
    tx.db.delete_all("garbage", batch!(for blob in &blobs => { blob: blob.id }))?;
    tx.db.delete_all("blobs", batch!(for blob in &unused => { id: blob.id }))?;
    let digests = batch!(for blob in &unused => {
        prefix: digest_prefix(&blob.digests.sha256), blob: blob.id,
    });
    tx.db.delete_all("settled_digests", digests)?;
    for from in unused.iter().filter_map(|blob| blob.location) {
        count_live(tx, from.pack, -(from.size as i64));
    }
    Ok(blobs.len())
}

/// Forgets packs, unless they are held or a blob lies in them. Returns whether each file may go.
fn retire_packs(
    tx: &mut Transaction,
    packs: &[PackId],
    retirement: Retirement,
) -> Result<Vec<bool>> {
    let mut retired = vec![false; packs.len()];
    if packs.is_empty() || are_packs_held(tx.db)? {
        return Ok(retired);
    }
    let sql = "SELECT COALESCE((SELECT size FROM packs WHERE id = ?1), 0) AS size
               WHERE (SELECT id FROM blobs WHERE pack = ?1 LIMIT 1) IS NULL";
    tx.db.each_for(sql, batch!(for pack in packs => { id: pack.0 }), &mut |index, row| {
        retired[index] = true;
        tx.totals.stored_bytes = tx.totals.stored_bytes.saturating_sub(row.get("size")?);
        Ok(())
    })?;
    let empty: Vec<_> = packs.iter().zip(&retired).filter(|(_, retired)| **retired).collect();
    if retirement == Retirement::ForGood {
        let rows = batch!(for (pack, _) in &empty => { id: pack.0, deleted_at: tx.now });
        tx.db.insert_all("deleted_packs", rows, "ON CONFLICT DO NOTHING")?;
    }
    tx.db.delete_all("packs", batch!(for (pack, _) in &empty => { id: pack.0 }))?;
    for (pack, _) in empty {
        tx.packs.remove(pack);
    }
    Ok(retired)
}
