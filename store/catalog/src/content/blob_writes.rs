//! Recording packs, and moving and freeing blobs, while the packs' counts of live bytes stay right.

use std::collections::BTreeSet;

use lcc_packs::{PackId, RecordLocation, StagedRecords};
use lcc_sql::{batch, insert};

use crate::content::blob::select_blobs;
use crate::transaction::Transaction;
use crate::{Blob, Result};

/// Records the packs that were written for this transaction, before anything points into them.
pub(crate) fn record_packs(tx: &mut Transaction, staged: &StagedRecords) -> Result<()> {
    // Compaction may have taken a pack for a leftover before this commit came.
    let mut deleted = Vec::new();
    for (pack, size) in staged.packs() {
        let sql = "SELECT (SELECT COUNT(*) FROM deleted_packs WHERE id = ?1), (SELECT size FROM packs WHERE id = ?1)";
        let (is_deleted, known): (bool, Option<u64>) = tx.db.one(sql, &[&pack.0])?;
        if is_deleted {
            deleted.push(pack);
            continue;
        }
        insert!(
            tx.db,
            packs { id: pack.0, size: size, live: 0 },
            "ON CONFLICT (id) DO UPDATE SET size = excluded.size"
        )?;
        tx.totals.stored_bytes += size.saturating_sub(known.unwrap_or(0));
    }
    tx.staged.extend(staged.locations().filter(|(_, location)| !deleted.contains(&location.pack)));
    Ok(())
}

/// Points a blob at the copy of its record that has been staged. Returns whether it did.
pub(crate) fn move_to_staged(tx: &mut Transaction, blob: &Blob) -> Result<bool> {
    let to = tx.staged.get(&blob.digests.sha256).copied();
    to.map_or(Ok(false), |to| relocate(tx, blob, Some(to)))
}

/// Points a blob at a copy of its record, or marks it lost. Returns false, and does nothing,
/// if the blob has moved or gone since it was read.
pub(crate) fn relocate(
    tx: &mut Transaction,
    blob: &Blob,
    to: Option<RecordLocation>,
) -> Result<bool> {
    if tx.db.optional(select_blobs!("WHERE b.id = ?1"), &[&blob.id])? != Some(*blob) {
        return Ok(false);
    }
    let (offset, size) = to.map_or((0, 0), |to| (to.offset, to.size));
    tx.db.execute(
        "UPDATE blobs SET pack = ?2, pack_offset = ?3, stored_size = ?4 WHERE id = ?1",
        &[&blob.id, &to.map(|to| to.pack.0), &offset, &size],
    )?;
    if let Some(from) = blob.location {
        count_live(tx, from.pack, -(from.size as i64));
    }
    if let Some(to) = to {
        count_live(tx, to.pack, to.size as i64);
    }
    Ok(true)
}

pub(crate) fn count_live(tx: &mut Transaction, pack: PackId, bytes: i64) {
    *tx.live_bytes.entry(pack).or_default() += bytes;
}

/// Puts those of these blobs on the garbage list that nothing holds.
pub(crate) fn free_unused(
    tx: &mut Transaction,
    blobs: impl IntoIterator<Item = i64>,
) -> Result<()> {
    let blobs: BTreeSet<_> = blobs.into_iter().collect();
    if !blobs.is_empty() {
        tx.frees.begin();
    }
    let rows = batch!(for blob in blobs => { blob: blob, freed_position: tx.totals.feed_head });
    let is_unused = "(SELECT 1 FROM holders h WHERE h.blob = batch.blob LIMIT 1) IS NULL";
    Ok(tx.db.insert_where("garbage", rows, is_unused)?)
}
