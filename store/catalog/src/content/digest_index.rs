//! Finding blobs by their SHA-256, in the table `settled_digests` and among the [`RecentDigests`].

use std::collections::{HashMap, HashSet};

use lcc_model::Sha256;
use lcc_sql::{Db, FromRow, Row, batch};

use crate::content::blob::select_blobs;
use crate::content::recent_digests::{DigestEntry, RecentDigests, digest_prefix, has_settled};
use crate::transaction::{ROWS_PER_STEP, Transaction};
use crate::{Blob, Error, Result};

pub(crate) type FoundBlobs = HashMap<Sha256, Blob>;

/// The blobs with these digests, garbage included, of those that `recent` has caught up with.
pub(crate) fn find_blobs(
    db: &Db,
    recent: &RecentDigests,
    digests: &[Sha256],
) -> Result<FoundBlobs> {
    ask_for_blobs(db, recent, digests)?()
}

/// The first half of [`find_blobs`]. Its result is the second.
pub(crate) fn ask_for_blobs<'a>(
    db: &'a Db,
    recent: &RecentDigests,
    digests: &[Sha256],
) -> Result<impl FnOnce() -> Result<FoundBlobs> + use<'a>> {
    // The memory first: an entry leaves it only after it is in the table.
    let ids: Vec<_> = digests.iter().flat_map(|sha256| recent.candidates(sha256)).collect();
    let unsettled =
        db.ask_for(select_blobs!("WHERE b.id = ?1"), batch!(for id in ids => { id: id }))?;
    let sql = "SELECT b.id, b.sha256, b.md5, b.size, b.pack, b.pack_offset, b.stored_size
               FROM settled_digests s LEFT JOIN blobs b ON b.id = s.blob
               WHERE s.prefix = ?1 AND COALESCE(b.id, 0) > 0";
    let prefixes: Vec<_> = digests.iter().map(digest_prefix).collect();
    let settled = db.ask_for(sql, batch!(for prefix in prefixes => { prefix: prefix }))?;
    Ok(|| {
        let mut found = HashMap::new();
        unsettled.each(&mut keep_in(&mut found))?;
        settled.each(&mut keep_in(&mut found))?;
        Ok(found)
    })
}

/// Files each blob under its own digest, so one that only shares a prefix is never looked up.
fn keep_in(found: &mut FoundBlobs) -> impl FnMut(usize, &Row) -> lcc_sql::Result<()> {
    |_, row| {
        let blob = Blob::from_row(row)?;
        found.insert(blob.digests.sha256, blob);
        Ok(())
    }
}

/// Brings `recent` up to the latest commit.
pub(crate) fn catch_up_digests(db: &Db, recent: &RecentDigests) -> Result<()> {
    let (epoch, last_blob) = db.one("SELECT epoch, last_blob FROM cache", &[])?;
    recent.follow_epoch(epoch);
    recent.catch_up(db, last_blob)
}

/// The blob with this digest, garbage included.
pub(crate) fn find_blob(db: &Db, recent: &RecentDigests, sha256: &Sha256) -> Result<Option<Blob>> {
    let find = || Ok::<_, Error>(find_blobs(db, recent, &[*sha256])?.remove(sha256));
    let searched_to = recent.last_blob();
    if let Some(blob) = find()? {
        return Ok(Some(blob));
    }
    catch_up_digests(db, recent)?;
    if recent.last_blob() == searched_to { Ok(None) } else { find() }
}

/// Writes the entries whose turn has come, now that this transaction has added its blobs.
pub(crate) fn settle_digests(tx: &Transaction) -> Result<()> {
    let last_blob = tx.totals.last_blob;
    let mut entries = tx.digests.settling_by(last_blob);
    entries.extend(tx.new_digests.iter().filter(|entry| has_settled(**entry, last_blob)));
    let rows = batch!(for (prefix, blob) in entries => { prefix: prefix, blob: blob });
    // A blob may have been collected since.
    Ok(tx.db.insert_where(
        "settled_digests",
        rows,
        "(SELECT id FROM blobs WHERE id = batch.blob) IS NOT NULL",
    )?)
}

/// Makes the index anew from the blobs.
pub(crate) fn rebuild_digests(db: &Db) -> Result<()> {
    db.execute("DELETE FROM settled_digests", &[])?;
    let sql = "SELECT id, sha256 FROM blobs WHERE id > ?1 ORDER BY id LIMIT ?2";
    let mut after = 0;
    loop {
        let blobs: Vec<(i64, Sha256)> = db.all(sql, &[&after, &ROWS_PER_STEP])?;
        let Some((last, _)) = blobs.last() else { return Ok(()) };
        after = *last;
        let rows =
            batch!(for (id, sha256) in &blobs => { prefix: digest_prefix(sha256), blob: id });
        db.insert_all("settled_digests", rows, "")?;
    }
}

/// True if the index has every entry that has settled, and none that is wrong. It compares sums over
/// the tables, so that each is read in its own order. It needs a transaction.
pub(crate) fn digests_match_blobs(db: &Db) -> Result<bool> {
    let term = |(prefix, blob): DigestEntry| (prefix ^ blob).wrapping_mul(blob << 1 | 1);
    let last_blob = db.one("SELECT last_blob FROM cache", &[])?;
    let (mut balance, mut unsettled) = (0_i64, HashSet::new());
    db.scan("blobs", &mut |row| {
        let entry = (digest_prefix(&row.get("sha256")?), row.get("id")?);
        if has_settled(entry, last_blob) {
            balance = balance.wrapping_add(term(entry));
        } else {
            unsettled.insert(entry);
        }
        Ok(())
    })?;
    db.scan("settled_digests", &mut |row| {
        // A repair or a migration writes entries before their turn.
        let entry = (row.get("prefix")?, row.get("blob")?);
        if !unsettled.contains(&entry) {
            balance = balance.wrapping_sub(term(entry));
        }
        Ok(())
    })?;
    Ok(balance == 0)
}
