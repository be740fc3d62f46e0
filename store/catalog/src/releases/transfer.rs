//! Copying a frozen provider's releases, orders and mirrors to another cache.
//!
//! Releases keep their positions. The new home's feed first skips past them, so that its own
//! changes count as later ones.

use jiff::Timestamp;
use lcc_model::{Digests, ProviderId};

use crate::catalog::moving::take_cells;
use crate::catalog::transfer::{STEP, STEP_BYTES};
use crate::sql::{Db, FromRow, Param, Row};
use crate::{Error, Result, Staged, Store, Transaction};

/// A row of `release_files`.
struct File {
    position: u64,
    ended: Option<u64>,
    url: String,
    mime: String,
    long_url: Option<String>,
    charset: Option<String>,
    changed_at: Timestamp,
    digests: Option<Digests>,
}

impl FromRow for File {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (position, ended, url, mime) = row.take()?;
        let (long_url, charset, changed_at) = row.take()?;
        Ok(Self { position, ended, url, mime, long_url, charset, changed_at, digests: row.rest()? })
    }
}

/// A row that is copied as it is.
struct Cells(Vec<Box<dyn Param>>);

impl FromRow for Cells {
    fn from_row(row: &mut Row) -> Result<Self> {
        let mut cells = Vec::new();
        take_cells(row, &mut cells);
        Ok(Self(cells))
    }
}

impl Store {
    /// Comes before the provider's documents are copied.
    pub(in crate::catalog) fn make_way_for_releases(
        &self,
        id: ProviderId,
        to: &Self,
    ) -> Result<()> {
        let sql = "SELECT c.feed_head FROM cache c, providers p
                   WHERE p.id = ?1 AND p.captured + p.released > 0";
        let head: Option<u64> = self.catalog.read(|db| db.optional(sql, &[&id]))?;
        to.catalog.write(|tx| {
            tx.totals.feed_head = tx.totals.feed_head.max(head.unwrap_or(0));
            // Those of an earlier attempt.
            tx.abandon_releases(id)
        })
    }

    /// Releases that have lost some content are left behind, as a repair would drop them.
    pub(in crate::catalog) fn copy_releases(&self, id: ProviderId, to: &Self) -> Result<()> {
        let sql = "SELECT COUNT(*) FROM release_files f JOIN blobs b ON b.id = f.blob
                   WHERE f.provider = ?1 AND b.pack IS NULL";
        let are_whole = self.catalog.read(|db| db.one::<u64>(sql, &[&id]))? == 0;
        if are_whole {
            self.copy_files(id, to)?;
        }
        // Read after the files: a release that is still kept now has had all of them throughout.
        let tables =
            are_whole.then_some("releases").into_iter().chain(["release_orders", "mirrors"]);
        let rows_of = |table| {
            let sql = format!("SELECT * FROM {table} WHERE provider = ?1");
            Ok((table, self.catalog.read(|db| db.all::<Cells>(&sql, &[&id]))?))
        };
        let tables = tables.map(rows_of).collect::<Result<Vec<_>>>()?;
        let sql = "SELECT captured, released FROM providers WHERE id = ?1";
        let (captured, released): (u64, u64) = self.catalog.read(|db| db.one(sql, &[&id]))?;
        to.catalog.write(|tx| {
            for (table, rows) in &tables {
                rows.iter().try_for_each(|row| row.insert(tx.db, table))?;
            }
            if are_whole {
                let sql = "UPDATE providers SET captured = ?2, released = ?3 WHERE id = ?1";
                tx.db.execute(sql, &[&id, &captured, &released])?;
            }
            tx.totals.plans += 1;
            tx.decide(id)
        })
    }

    fn copy_files(&self, id: ProviderId, to: &Self) -> Result<()> {
        let sql = "SELECT f.position, f.ended, f.url, f.mime, f.long_url, f.charset, f.changed_at,
                          b.sha256, b.md5, b.size
                   FROM release_files f LEFT JOIN blobs b ON b.id = f.blob
                   WHERE f.provider = ?1 AND f.position > ?2 ORDER BY f.position LIMIT ?3";
        let (mut packer, mut after) = (to.packer(), 0);
        loop {
            let (mut files, mut bodies, mut bytes) = (Vec::new(), Vec::new(), 0);
            for file in self.catalog.read(|db| db.all::<File>(sql, &[&id, &after, &STEP]))? {
                if let Some(Digests { sha256, size, .. }) = &file.digests
                    && to.body(sha256, None)?.is_none()
                    && let Some(body) = self.body(sha256, None)?
                {
                    bodies.push(to.repack_plain(body)?);
                    bytes += size;
                }
                after = file.position;
                files.push(file);
                if bytes > STEP_BYTES {
                    break;
                }
            }
            if files.is_empty() {
                return Ok(());
            }
            let staged = packer.stage_all(bodies.iter())?;
            to.catalog.write(|tx| {
                tx.record_packs(&staged)?;
                files.iter().try_for_each(|file| tx.adopt_file(id, file, &staged))
            })?;
        }
    }
}

impl Cells {
    /// A mirror that has already reported to the new home keeps that report.
    fn insert(&self, db: &Db, table: &str) -> Result<()> {
        let marks: Vec<_> = (1..=self.0.len()).map(|number| format!("?{number}")).collect();
        let sql =
            format!("INSERT INTO {table} VALUES ({}) ON CONFLICT DO NOTHING", marks.join(", "));
        db.execute(&sql, &self.0.iter().map(|cell| &**cell).collect::<Vec<_>>())
    }
}

impl Transaction<'_> {
    fn adopt_file(&mut self, id: ProviderId, file: &File, staged: &Staged) -> Result<()> {
        let File { position, ended, url, mime, long_url, charset, changed_at, digests } = file;
        let missing =
            || Error::Front(format!("a release's {url} was not copied; run the move again"));
        let acquire = |digests| self.acquire(digests, staged)?.ok_or_else(missing);
        let blob = digests.as_ref().map(acquire).transpose()?;
        // A removal conflicts if it was captured during the copy. Its tombstone is here too.
        self.db.execute(
            "INSERT INTO release_files VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)
             ON CONFLICT DO NOTHING",
            &[&id, position, ended, url, mime, long_url, &blob, charset, changed_at],
        )
    }
}
