//! The index of the content, and the garbage list.

use std::fmt;

use lcc_model::{Digests, ProviderId, Sha256};

use super::{Catalog, Transaction};
use crate::sql::{Column, FromRow, Param, Row, Value};
use crate::{Result, Staged};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PackId(pub i64);

impl fmt::Display for PackId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}.pack", self.0)
    }
}

impl PackId {
    pub fn from_name(name: &str) -> Option<Self> {
        i64::from_str_radix(name.strip_suffix(".pack")?, 16).ok().map(Self)
    }
}

impl Param for PackId {
    fn value(&self) -> Value<'_> {
        Value::Integer(self.0)
    }
}

impl Column for PackId {
    fn read(value: Value) -> Option<Self> {
        i64::read(value).map(Self)
    }
}

/// Where a record lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Location {
    pub pack: PackId,
    pub offset: u64,
    pub size: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Blob {
    pub id: i64,
    pub digests: Digests,
    /// `None` while the bytes are lost.
    pub location: Option<Location>,
}

impl FromRow for Blob {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (id, digests, pack, offset, size): (_, _, Option<PackId>, _, _) = row.take()?;
        Ok(Self { id, digests, location: pack.map(|pack| Location { pack, offset, size }) })
    }
}

/// A statement that selects [`Blob`] rows, from `blobs b`.
macro_rules! select_blobs {
    ($rest:literal) => {
        concat!("SELECT b.id, b.sha256, b.md5, b.size, b.pack, b.pack_offset, b.stored_size FROM blobs b ", $rest)
    };
}
pub(crate) use select_blobs;

impl Catalog {
    /// The blob with this digest, garbage included.
    pub(crate) fn blob(&self, sha256: &Sha256) -> Result<Option<Blob>> {
        self.read(|db| Blob::with_digest(db, sha256))
    }

    pub(crate) fn numbered_blob(&self, id: i64) -> Result<Option<Blob>> {
        self.read(|db| db.optional(select_blobs!("WHERE b.id = ?1"), &[&id]))
    }

    /// The blob with this digest, if something holds it: anything, or a thing of these providers.
    pub(crate) fn held_blob(
        &self,
        sha256: &Sha256,
        among: Option<&[ProviderId]>,
    ) -> Result<Option<Blob>> {
        self.read(|db| {
            let Some(blob) = Blob::with_digest(db, sha256)? else { return Ok(None) };
            let Some(providers) = among else {
                let sql = "SELECT COUNT(*) FROM garbage WHERE blob = ?1";
                return Ok((!db.one::<bool>(sql, &[&blob.id])?).then_some(blob));
            };
            for provider in providers {
                let sql = "SELECT provider FROM holders WHERE blob = ?1 AND provider = ?2 LIMIT 1";
                if db.optional::<ProviderId>(sql, &[&blob.id, provider])?.is_some() {
                    return Ok(Some(blob));
                }
            }
            Ok(None)
        })
    }
}

impl Transaction<'_> {
    /// Records the packs that were written for this transaction, before anything points into them.
    pub fn record_packs(&mut self, staged: &Staged) -> Result<()> {
        for (pack, size) in staged.packs() {
            if self.db.one("SELECT COUNT(*) FROM deleted_packs WHERE id = ?1", &[&pack])? {
                self.deleted_packs.push(pack);
                continue;
            }
            let known = self.db.optional("SELECT size FROM packs WHERE id = ?1", &[&pack])?;
            self.db.execute(
                "INSERT INTO packs VALUES (?1, ?2, 0) ON CONFLICT (id) DO UPDATE SET size = ?2",
                &[&pack, &size],
            )?;
            self.totals.stored_bytes += size.saturating_sub(known.unwrap_or(0));
        }
        Ok(())
    }

    fn staged_location(&self, sha256: &Sha256, staged: &Staged) -> Option<Location> {
        staged.location(sha256).filter(|location| !self.deleted_packs.contains(&location.pack))
    }

    /// Points a blob at the copy of its record that is in `staged`. Returns whether it did.
    pub(crate) fn move_to_staged(&mut self, blob: &Blob, staged: &Staged) -> Result<bool> {
        let to = self.staged_location(&blob.digests.sha256, staged);
        to.map_or(Ok(false), |to| self.relocate(blob, Some(to)))
    }

    /// The id of the blob for a body, taken off the garbage list or made from `staged`.
    /// `None` if the bytes are in neither place.
    pub(super) fn acquire(&mut self, digests: &Digests, staged: &Staged) -> Result<Option<i64>> {
        let Digests { sha256, md5, size } = digests;
        let id = match (Blob::with_digest(self.db, sha256)?, self.staged_location(sha256, staged)) {
            (Some(Blob { id, location: Some(_), .. }), _) => id,
            (_, None) => return Ok(None),
            (Some(lost), Some(location)) => {
                self.relocate(&lost, Some(location)).map(|_| lost.id)?
            }
            (None, Some(Location { pack, offset, size: stored })) => {
                self.totals.last_blob += 1;
                let id = self.totals.last_blob;
                self.db.execute(
                    "INSERT INTO blobs VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, NULL)",
                    &[&id, sha256, md5, size, &pack, &offset, &stored],
                )?;
                self.add_digest(sha256, id)?;
                self.count_live(pack, stored as i64);
                return Ok(Some(id));
            }
        };
        self.db.execute("DELETE FROM garbage WHERE blob = ?1", &[&id])?;
        Ok(Some(id))
    }

    /// Puts a blob on the garbage list, unless something else holds it.
    pub(crate) fn release(&mut self, blob: i64) -> Result<()> {
        self.frees.begin();
        self.db.execute(
            "INSERT INTO garbage SELECT ?1, ?2
                 WHERE NOT EXISTS (SELECT 1 FROM holders WHERE blob = ?1) ON CONFLICT DO NOTHING",
            &[&blob, &self.totals.feed_head],
        )
    }

    /// Points a blob at a copy of its record, or marks it lost. Returns false, and does nothing,
    /// if the blob has moved or gone since it was read.
    pub(crate) fn relocate(&mut self, blob: &Blob, to: Option<Location>) -> Result<bool> {
        if self.db.optional(select_blobs!("WHERE b.id = ?1"), &[&blob.id])? != Some(*blob) {
            return Ok(false);
        }
        let (offset, size) = to.map_or((0, 0), |to| (to.offset, to.size));
        self.db.execute(
            "UPDATE blobs SET pack = ?2, pack_offset = ?3, stored_size = ?4 WHERE id = ?1",
            &[&blob.id, &to.map(|to| to.pack), &offset, &size],
        )?;
        blob.location.inspect(|from| self.count_live(from.pack, -(from.size as i64)));
        to.inspect(|to| self.count_live(to.pack, to.size as i64));
        Ok(true)
    }

    /// Forgets up to `limit` blobs from the garbage list, and returns how many.
    pub(crate) fn collect_garbage(&mut self, limit: usize) -> Result<usize> {
        self.db.execute("DELETE FROM holds WHERE expires_at < ?1", &[&self.now])?;
        let held: Option<u64> = self.db.one("SELECT MIN(position) FROM holds", &[])?;
        let blobs: Vec<Blob> = self.db.all(
            select_blobs!(
                "WHERE b.id IN (SELECT blob FROM garbage WHERE freed_position <= ?1 LIMIT ?2)"
            ),
            &[&held.unwrap_or(u64::MAX), &limit],
        )?;
        for blob in &blobs {
            self.db.execute("DELETE FROM garbage WHERE blob = ?1", &[&blob.id])?;
            let sql = "DELETE FROM blobs WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM holders WHERE blob = ?1)";
            if self.db.count(sql, &[&blob.id])? == 1 {
                self.remove_digest(blob)?;
                blob.location.inspect(|from| self.count_live(from.pack, -(from.size as i64)));
            }
        }
        Ok(blobs.len())
    }

    /// Forgets a pack, unless it is held or a blob lies in it. Returns whether its file may go.
    /// With `for_good`, no writer can record it again.
    pub(crate) fn retire_pack(&mut self, pack: PackId, for_good: bool) -> Result<bool> {
        if self
            .db
            .optional::<i64>("SELECT id FROM blobs WHERE pack = ?1 LIMIT 1", &[&pack])?
            .is_some()
            || super::holds::are_packs_held(self.db)?
        {
            return Ok(false);
        }
        if for_good {
            self.db.execute(
                "INSERT INTO deleted_packs VALUES (?1, ?2) ON CONFLICT DO NOTHING",
                &[&pack, &self.now],
            )?;
        }
        let size = self.db.optional("DELETE FROM packs WHERE id = ?1 RETURNING size", &[&pack])?;
        self.totals.stored_bytes = self.totals.stored_bytes.saturating_sub(size.unwrap_or(0));
        Ok(true)
    }

    fn count_live(&mut self, pack: PackId, bytes: i64) {
        *self.live_bytes.entry(pack).or_default() += bytes;
    }

    pub(super) fn save_live_bytes(&self) -> Result<()> {
        for (pack, bytes) in &self.live_bytes {
            self.db.execute("UPDATE packs SET live = live + ?2 WHERE id = ?1", &[pack, bytes])?;
        }
        Ok(())
    }
}
