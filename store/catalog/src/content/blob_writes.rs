//! Recording packs, and moving and freeing blobs, while the packs' counts of live bytes stay right.

use std::collections::{BTreeSet, HashSet};

use lcc_packs::{PackId, RecordLocation, StagedRecords};
use lcc_sql::{FromRow, batch};

use crate::content::blob::select_blobs;
use crate::transaction::Transaction;
use crate::{Blob, Result};

/// What a transaction does to a row of `packs`.
#[derive(Default)]
pub(crate) struct PackChange {
    /// The pack's size, if it has been written to.
    size: Option<u64>,
    /// By how much its live bytes change.
    live: i64,
}

/// Records the packs that were written for this transaction, before anything points into them.
pub(crate) fn record_packs(tx: &mut Transaction, staged: &StagedRecords) -> Result<()> {
    // Compaction may have taken a pack for a leftover before this commit came.
    let sql = "SELECT (SELECT COUNT(*) FROM deleted_packs WHERE id = ?1) AS is_deleted,
                      COALESCE((SELECT size FROM packs WHERE id = ?1), 0) AS size";
    let (packs, mut deleted): (Vec<_>, _) = (staged.packs().collect(), Vec::new());
    let ids = batch!(for (pack, _) in &packs => { id: pack.0 });
    tx.db.each_for(sql, ids, &mut |index, row| {
        let (pack, size) = packs[index];
        if row.get("is_deleted")? {
            deleted.push(pack);
        } else {
            let known = tx.packs.entry(pack).or_default().size.replace(size);
            tx.totals.stored_bytes += size.saturating_sub(known.unwrap_or(row.get("size")?));
        }
        Ok(())
    })?;
    tx.staged.extend(staged.locations().filter(|(_, location)| !deleted.contains(&location.pack)));
    Ok(())
}

/// Writes a transaction's changes to packs.
pub(crate) fn save_packs(tx: &Transaction) -> Result<()> {
    let (written, others): (Vec<_>, Vec<_>) =
        tx.packs.iter().partition(|(_, change)| change.size.is_some());
    let rows = batch!(for (pack, change) in written => {
        id: pack.0, size: change.size, live: change.live,
    });
    let on_conflict =
        "ON CONFLICT (id) DO UPDATE SET size = excluded.size, live = packs.live + excluded.live";
    tx.db.insert_all("packs", rows, on_conflict)?;
    for (pack, change) in others {
        let sql = "UPDATE packs SET live = live + ?2 WHERE id = ?1";
        tx.db.execute(sql, &[&pack.0, &change.live])?;
    }
    Ok(())
}

/// Points each blob at a copy of its record, or marks it lost. Returns the ids of those for which it
/// did: a blob that has moved or gone since it was read is left alone. No blob may come twice.
pub(crate) fn relocate(
    tx: &mut Transaction,
    moves: &[(Blob, Option<RecordLocation>)],
) -> Result<HashSet<i64>> {
    let mut valid = Vec::new();
    let ids = batch!(for (blob, _) in moves => { id: blob.id });
    tx.db.each_for(select_blobs!("WHERE b.id = ?1"), ids, &mut |index, row| {
        if Blob::from_row(row)? == moves[index].0 {
            valid.push(moves[index]);
        }
        Ok(())
    })?;
    let rows = batch!(for (blob, to) in &valid => {
        id: blob.id,
        pack: to.map(|to| to.pack.0),
        pack_offset: to.map_or(0, |to| to.offset),
        stored_size: to.map_or(0, |to| to.size),
    });
    tx.db.update_all("blobs", rows)?;
    for (blob, to) in &valid {
        if let Some(from) = blob.location {
            count_live(tx, from.pack, -(from.size as i64));
        }
        if let Some(to) = to {
            count_live(tx, to.pack, to.size as i64);
        }
    }
    Ok(valid.iter().map(|(blob, _)| blob.id).collect())
}

pub(crate) fn count_live(tx: &mut Transaction, pack: PackId, bytes: i64) {
    tx.packs.entry(pack).or_default().live += bytes;
}

/// Puts those of these blobs on the garbage list that nothing holds.
pub(crate) fn free_unused(
    tx: &mut Transaction,
    blobs: impl IntoIterator<Item = i64>,
) -> Result<()> {
    free_unused_at(tx, blobs, tx.totals.feed_head)
}

/// The same. An export that began before the feed reached `position` keeps them.
pub(crate) fn free_unused_at(
    tx: &mut Transaction,
    blobs: impl IntoIterator<Item = i64>,
    position: u64,
) -> Result<()> {
    let blobs: BTreeSet<_> = blobs.into_iter().collect();
    if !blobs.is_empty() {
        tx.frees.begin();
    }
    let rows = batch!(for blob in blobs => { blob: blob, freed_position: position });
    let is_unused = "(SELECT 1 FROM holders h WHERE h.blob = batch.blob LIMIT 1) IS NULL";
    Ok(tx.db.insert_where("garbage", rows, is_unused)?)
}
