//! Finding a blob by its SHA-256.
//!
//! Digests are random, so in one large index each new one would cost the write of a page. Instead
//! they enter a table that stays small, and move on to the large one with their neighbours.

use lcc_model::Sha256;

use super::{Blob, Catalog, Transaction, select_blobs};
use crate::Result;
use crate::sql::{Db, Mode, Row};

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

impl Blob {
    /// Garbage included.
    pub(super) fn with_digest(db: &Db, sha256: &Sha256) -> Result<Option<Self>> {
        let sql = concat!(
            select_blobs!("JOIN fresh_digests ON blob = b.id WHERE prefix = ?1 AND sha256 = ?2"),
            " UNION ALL ",
            select_blobs!("JOIN settled_digests ON blob = b.id WHERE prefix = ?1 AND sha256 = ?2"),
        );
        db.optional(sql, &[&prefix(sha256), sha256])
    }
}

impl Transaction<'_> {
    pub(super) fn add_digest(&self, sha256: &Sha256, blob: i64) -> Result<()> {
        self.db.execute("INSERT INTO fresh_digests VALUES (?1, ?2)", &[&prefix(sha256), &blob])?;
        if blob % BLOBS_PER_MOVE != 0 {
            return Ok(());
        }
        let start = blob / BLOBS_PER_MOVE % SLICES * SLICE_WIDTH;
        [
            "INSERT INTO settled_digests
             SELECT * FROM fresh_digests WHERE prefix >= ?1 AND prefix < ?2 ON CONFLICT DO NOTHING",
            "DELETE FROM fresh_digests WHERE prefix >= ?1 AND prefix < ?2",
        ]
        .iter()
        .try_for_each(|sql| self.db.execute(sql, &[&start, &(start + SLICE_WIDTH)]))
    }

    pub(super) fn remove_digest(&self, blob: &Blob) -> Result<()> {
        [
            "DELETE FROM fresh_digests WHERE prefix = ?1 AND blob = ?2",
            "DELETE FROM settled_digests WHERE prefix = ?1 AND blob = ?2",
        ]
        .iter()
        .try_for_each(|sql| self.db.execute(sql, &[&prefix(&blob.digests.sha256), &blob.id]))
    }

    pub(super) fn rebuild_digests(&self) -> Result<()> {
        self.db.execute("DELETE FROM fresh_digests", &[])?;
        self.db.execute("DELETE FROM settled_digests", &[])?;
        let sql = "SELECT id, sha256 FROM blobs WHERE id > ?1 ORDER BY id LIMIT 1000";
        let mut after = 0;
        loop {
            let blobs: Vec<(i64, Sha256)> = self.db.all(sql, &[&after])?;
            let Some((last, _)) = blobs.last() else { return Ok(()) };
            after = *last;
            blobs.iter().try_for_each(|(id, sha256)| self.add_digest(sha256, *id))?;
        }
    }
}

impl Catalog {
    /// For each digest, whether its bytes are in a pack.
    pub(crate) fn are_packed(&self, digests: &[Sha256]) -> Result<Vec<bool>> {
        let is_packed = |blob: Option<Blob>| blob.is_some_and(|blob| blob.location.is_some());
        self.with_writer(|db| {
            db.transact(Mode::Snapshot, |db| {
                digests.iter().map(|sha256| Blob::with_digest(db, sha256).map(is_packed)).collect()
            })
        })
    }

    /// Compares sums over the tables, which reads each in its own order.
    pub(super) fn digests_match_blobs(&self) -> Result<bool> {
        let term = |prefix: i64, blob: i64| (prefix ^ blob).wrapping_mul(blob << 1 | 1);
        self.snapshot(|db| {
            let mut balance = 0_i64;
            db.scan("blobs", &mut |row| {
                let (blob, sha256) = row.take()?;
                balance = balance.wrapping_add(term(prefix(&sha256), blob));
                Ok(())
            })?;
            let mut subtract = |row: &mut Row| {
                let (prefix, blob) = row.take()?;
                balance = balance.wrapping_sub(term(prefix, blob));
                Ok(())
            };
            db.scan("fresh_digests", &mut subtract)?;
            db.scan("settled_digests", &mut subtract)?;
            Ok(balance == 0)
        })
    }
}
