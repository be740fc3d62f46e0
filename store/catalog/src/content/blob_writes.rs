//! Adding, moving and freeing blobs, while the packs' counts of live bytes stay right.

use lcc_model::{Digests, Sha256};
use lcc_packs::{PackId, RecordLocation, StagedRecords};
use lcc_sql::insert;

use crate::content::blob::select_blobs;
use crate::content::digest_index::{add_digest, blob_with_digest};
use crate::transaction::Transaction;
use crate::{Blob, Result};

/// Records the packs that were written for this transaction, before anything points into them.
pub(crate) fn record_packs(tx: &mut Transaction, staged: &StagedRecords) -> Result<()> {
    for (pack, size) in staged.packs() {
        if tx.db.one("SELECT COUNT(*) FROM deleted_packs WHERE id = ?1", &[&pack.0])? {
            tx.deleted_packs.push(pack);
            continue;
        }
        let known = tx.db.optional("SELECT size FROM packs WHERE id = ?1", &[&pack.0])?;
        insert!(
            tx.db,
            packs { id: pack.0, size: size, live: 0 },
            "ON CONFLICT (id) DO UPDATE SET size = excluded.size"
        )?;
        tx.totals.stored_bytes += size.saturating_sub(known.unwrap_or(0));
    }
    Ok(())
}

/// Where `staged` has a body's record, unless its pack has been deleted since.
fn staged_location(
    tx: &Transaction,
    sha256: &Sha256,
    staged: &StagedRecords,
) -> Option<RecordLocation> {
    staged.location(sha256).filter(|location| !tx.deleted_packs.contains(&location.pack))
}

/// Points a blob at the copy of its record that is in `staged`. Returns whether it did.
pub(crate) fn move_to_staged(
    tx: &mut Transaction,
    blob: &Blob,
    staged: &StagedRecords,
) -> Result<bool> {
    let to = staged_location(tx, &blob.digests.sha256, staged);
    to.map_or(Ok(false), |to| relocate(tx, blob, Some(to)))
}

/// The id of the blob for a body, taken off the garbage list or made from `staged`.
/// `None` if the bytes are in neither place.
pub(crate) fn acquire_blob(
    tx: &mut Transaction,
    digests: &Digests,
    staged: &StagedRecords,
) -> Result<Option<i64>> {
    let Digests { sha256, md5, size } = digests;
    let id = match (blob_with_digest(tx.db, sha256)?, staged_location(tx, sha256, staged)) {
        (Some(Blob { id, location: Some(_), .. }), _) => id,
        (_, None) => return Ok(None),
        (Some(lost), Some(location)) => {
            relocate(tx, &lost, Some(location))?;
            lost.id
        }
        (None, Some(RecordLocation { pack, offset, size: stored })) => {
            tx.totals.last_blob += 1;
            let id = tx.totals.last_blob;
            insert!(
                tx.db,
                blobs {
                    id: id,
                    sha256: sha256,
                    md5: md5,
                    size: size,
                    pack: pack.0,
                    pack_offset: offset,
                    stored_size: stored,
                }
            )?;
            add_digest(tx.db, sha256, id)?;
            count_live(tx, pack, stored as i64);
            return Ok(Some(id));
        }
    };
    tx.db.execute("DELETE FROM garbage WHERE blob = ?1", &[&id])?;
    Ok(Some(id))
}

/// Puts a blob on the garbage list, unless something else holds it.
pub(crate) fn free_if_unused(tx: &mut Transaction, blob: i64) -> Result<()> {
    tx.frees.begin();
    tx.db.execute(
        "INSERT INTO garbage (blob, freed_position) SELECT ?1, ?2
             WHERE NOT EXISTS (SELECT 1 FROM holders WHERE blob = ?1) ON CONFLICT DO NOTHING",
        &[&blob, &tx.totals.feed_head],
    )?;
    Ok(())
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
