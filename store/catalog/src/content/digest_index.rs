//! Finding a blob by its SHA-256.
//!
//! Digests are random, so in one large index each new one would cost the write of a page. Instead
//! they enter a table that stays small, and move on to the large one with their neighbours.

use lcc_model::Sha256;
use lcc_sql::{Db, insert};

use crate::content::blob::select_blobs;
use crate::{Blob, Result};

/// A digest is filed under this many of its first bytes.
const PREFIX_BYTES: usize = 6;
/// The fresh digests move on by slices, in turn: one whenever this many blobs have been added.
/// So about 32,000 are fresh.
const BLOBS_PER_MOVE: i64 = 256;
const SLICES: i64 = 256;
const SLICE_WIDTH: i64 = (1 << (8 * PREFIX_BYTES)) / SLICES;

fn prefix(sha256: &Sha256) -> i64 {
    sha256.0[..PREFIX_BYTES].iter().fold(0, |prefix, byte| prefix << 8 | i64::from(*byte))
}

pub(crate) fn add_digest(db: &Db, sha256: &Sha256, blob: i64) -> Result<()> {
    insert!(db, fresh_digests { prefix: prefix(sha256), blob: blob })?;
    if blob % BLOBS_PER_MOVE != 0 {
        return Ok(());
    }
    let start = blob / BLOBS_PER_MOVE % SLICES * SLICE_WIDTH;
    for sql in [
        "INSERT INTO settled_digests (prefix, blob)
         SELECT prefix, blob FROM fresh_digests WHERE prefix >= ?1 AND prefix < ?2
         ON CONFLICT DO NOTHING",
        "DELETE FROM fresh_digests WHERE prefix >= ?1 AND prefix < ?2",
    ] {
        db.execute(sql, &[&start, &(start + SLICE_WIDTH)])?;
    }
    Ok(())
}

pub(crate) fn remove_digest(db: &Db, blob: &Blob) -> Result<()> {
    for sql in [
        "DELETE FROM fresh_digests WHERE prefix = ?1 AND blob = ?2",
        "DELETE FROM settled_digests WHERE prefix = ?1 AND blob = ?2",
    ] {
        db.execute(sql, &[&prefix(&blob.digests.sha256), &blob.id])?;
    }
    Ok(())
}

/// Makes the index anew from the blobs.
pub(crate) fn rebuild_digests(db: &Db) -> Result<()> {
    db.execute("DELETE FROM fresh_digests", &[])?;
    db.execute("DELETE FROM settled_digests", &[])?;
    let sql = "SELECT id, sha256 FROM blobs WHERE id > ?1 ORDER BY id LIMIT 1000";
    let mut after = 0;
    loop {
        let blobs: Vec<(i64, Sha256)> = db.all(sql, &[&after])?;
        let Some((last, _)) = blobs.last() else { return Ok(()) };
        after = *last;
        blobs.iter().try_for_each(|(id, sha256)| add_digest(db, sha256, *id))?;
    }
}

/// The blob with this digest, garbage included.
pub(crate) fn blob_with_digest(db: &Db, sha256: &Sha256) -> Result<Option<Blob>> {
    let sql = concat!(
        select_blobs!("JOIN fresh_digests ON blob = b.id WHERE prefix = ?1 AND sha256 = ?2"),
        " UNION ALL ",
        select_blobs!("JOIN settled_digests ON blob = b.id WHERE prefix = ?1 AND sha256 = ?2"),
    );
    Ok(db.optional(sql, &[&prefix(sha256), sha256])?)
}

/// True if the index has exactly the blobs' digests. It compares sums over the tables, so that each
/// is read in its own order. It needs a transaction.
pub(crate) fn digests_match_blobs(db: &Db) -> Result<bool> {
    let term = |prefix: i64, blob: i64| (prefix ^ blob).wrapping_mul(blob << 1 | 1);
    let mut balance = 0_i64;
    db.scan("blobs", &mut |row| {
        balance = balance.wrapping_add(term(prefix(&row.get("sha256")?), row.get("id")?));
        Ok(())
    })?;
    for table in ["fresh_digests", "settled_digests"] {
        db.scan(table, &mut |row| {
            balance = balance.wrapping_sub(term(row.get("prefix")?, row.get("blob")?));
            Ok(())
        })?;
    }
    Ok(balance == 0)
}
