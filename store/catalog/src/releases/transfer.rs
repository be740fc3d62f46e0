//! Copying a frozen provider's releases, orders and mirrors to another cache.
//!
//! Releases keep their positions. The new home's feed first skips past them, so that its own
//! changes count as later ones.

use jiff::Timestamp;
use lcc_model::{Digests, ProviderId};
use lcc_sql::{Db, FromRow, RawRows, Row, batch};

use crate::content::blob::read_joined_digests;
use crate::content::blob_plan::BlobPlan;
use crate::database::Database;
use crate::releases::pruning::abandon_releases;
use crate::releases::rollout::advance_rollout;
use crate::transaction::Transaction;
use crate::{Error, Result};

/// A row of `release_files`, with its content's digests in place of the blob.
pub(crate) struct FileRow {
    pub position: u64,
    ended: Option<u64>,
    url: String,
    mime: String,
    long_url: Option<String>,
    charset: Option<String>,
    changed_at: Timestamp,
    pub digests: Option<Digests>,
}

impl FromRow for FileRow {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        Ok(Self {
            position: row.get("position")?,
            ended: row.get("ended")?,
            url: row.get("url")?,
            mime: row.get("mime")?,
            long_url: row.get("long_url")?,
            charset: row.get("charset")?,
            changed_at: row.get("changed_at")?,
            digests: read_joined_digests(row)?,
        })
    }
}

impl FileRow {
    /// Up to `limit` of a provider's files, by position.
    pub fn after(db: &Db, id: ProviderId, position: u64, limit: usize) -> Result<Vec<Self>> {
        let sql = "SELECT f.position, f.ended, f.url, f.mime, f.long_url, f.charset, f.changed_at,
                          b.sha256, b.md5, b.size
                   FROM release_files f LEFT JOIN blobs b ON b.id = f.blob
                   WHERE f.provider = ?1 AND f.position > ?2 ORDER BY f.position LIMIT ?3";
        Ok(db.all(sql, &[&id, &position, &limit])?)
    }

    /// Writes files into the new home, which has their content already, or has staged it.
    pub fn adopt_all(tx: &mut Transaction, id: ProviderId, files: &[Self]) -> Result<()> {
        let bodies = files.iter().filter_map(|file| Some(file.digests?.sha256));
        let (mut plan, mut blobs) = (BlobPlan::load(tx, bodies)?, Vec::new());
        for Self { url, digests, .. } in files {
            let missing =
                || Error::Front(format!("a release's {url} was not copied; run the move again"));
            blobs.push(
                digests.map(|digests| plan.acquire(&digests).ok_or_else(missing)).transpose()?,
            );
        }
        plan.write(tx)?;
        let rows = batch!(for (file, blob) in files.iter().zip(blobs) => {
            provider: id,
            position: file.position,
            ended: file.ended,
            url: file.url,
            mime: file.mime,
            long_url: file.long_url,
            blob: blob,
            charset: file.charset,
            changed_at: file.changed_at,
        });
        // A removal conflicts if it was captured during the copy. Its tombstone is here too.
        Ok(tx.db.insert_all("release_files", rows, "ON CONFLICT DO NOTHING")?)
    }
}

/// Moves the new home's feed past the provider's releases. Call it before any document is copied.
pub(crate) fn make_way_for_releases(from: &Database, to: &Database, id: ProviderId) -> Result<()> {
    let sql = "SELECT c.feed_head FROM cache c, providers p
               WHERE p.id = ?1 AND p.captured + p.released > 0";
    let head: Option<u64> = from.optional(sql, &[&id])?;
    to.write(|tx| {
        tx.totals.feed_head = tx.totals.feed_head.max(head.unwrap_or(0));
        // An earlier attempt at this move may have left releases behind.
        abandon_releases(tx, id)
    })
}

/// Copies the releases, with their files through `copy_files`, and the orders and mirrors. Releases
/// that have lost some content are left behind, as a repair would drop them.
pub(crate) fn copy_releases<E: From<Error>>(
    from: &Database,
    to: &Database,
    id: ProviderId,
    copy_files: impl FnOnce() -> Result<(), E>,
) -> Result<(), E> {
    let sql = "SELECT COUNT(*) FROM release_files f JOIN blobs b ON b.id = f.blob
               WHERE f.provider = ?1 AND b.pack IS NULL";
    let are_whole = from.one::<u64>(sql, &[&id])? == 0;
    if are_whole {
        copy_files()?;
    }
    // Read after the files: a release that is still kept now has had all of them throughout.
    let mut tables = Vec::new();
    for table in are_whole.then_some("releases").into_iter().chain(["release_orders", "mirrors"]) {
        let sql = format!("SELECT * FROM {table} WHERE provider = ?1");
        tables.push((table, from.all::<RawRows>(&sql, &[&id])?));
    }
    let sql = "SELECT captured, released FROM providers WHERE id = ?1";
    let (captured, released): (u64, u64) = from.one(sql, &[&id])?;
    Ok(to.write(|tx| {
        for (table, rows) in &tables {
            for row in rows {
                // A mirror that has already reported to the new home keeps that report.
                row.insert_into(tx.db, table, "ON CONFLICT DO NOTHING")?;
            }
        }
        if are_whole {
            let sql = "UPDATE providers SET captured = ?2, released = ?3 WHERE id = ?1";
            tx.db.execute(sql, &[&id, &captured, &released])?;
        }
        tx.totals.plans += 1;
        advance_rollout(tx, id)
    })?)
}
