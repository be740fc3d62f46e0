//! The zstd dictionaries that compaction trains, one at a time for each provider.
//!
//! A dictionary is committed before any record that uses it, and deleted after the last.

use std::collections::BTreeSet;

use lcc_model::{ProviderId, Sha256};
use lcc_packs::{DictionaryId, PackId};
use lcc_sql::{Db, batch, insert};

use crate::content::blob::select_blobs;
use crate::{Blob, BlobCopy, CompactionHandle, Result};

/// What came of compressing a record again with a dictionary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DictionaryTrial {
    /// The record was copied as it is.
    NotTried,
    /// It came out no smaller, and will not be tried again.
    NoGain,
    /// The copy uses this dictionary.
    Uses(DictionaryId),
}

/// Leaves out the copies that need a dictionary which has been deleted meanwhile.
pub(crate) fn readable_copies(db: &Db, copies: &[BlobCopy]) -> Result<Vec<BlobCopy>> {
    let needs = |copy: &BlobCopy| match copy.trial {
        DictionaryTrial::Uses(id) => Some(id),
        DictionaryTrial::NotTried | DictionaryTrial::NoGain => None,
    };
    let needed: BTreeSet<_> = copies.iter().filter_map(needs).collect();
    let (sql, mut kept) = ("SELECT id FROM dictionaries WHERE id = ?1", BTreeSet::new());
    db.each_for(sql, batch!(for id in needed => { id: id }), &mut |_, row| {
        kept.insert(row.get::<DictionaryId>("id")?);
        Ok(())
    })?;
    Ok(copies.iter().filter(|it| needs(it).is_none_or(|id| kept.contains(&id))).copied().collect())
}

/// Notes on each blob what came of its trial.
pub(crate) fn save_trials(db: &Db, copies: impl Iterator<Item = BlobCopy>) -> Result<()> {
    let tried = copies.filter_map(|BlobCopy { blob, trial }| match trial {
        DictionaryTrial::NotTried => None,
        DictionaryTrial::NoGain => Some((blob.id, 0)),
        DictionaryTrial::Uses(id) => Some((blob.id, id)),
    });
    let rows = batch!(for (id, dictionary) in tried => { id: id, dictionary: dictionary });
    Ok(db.update_all("blobs", rows)?)
}

/// Selects from the blobs `b` that are worth a try, and whose provider has a dictionary.
/// Large bodies gain little, and what did not compress at first will not now.
macro_rules! untried {
    ($columns:literal, $condition:literal) => {
        concat!(
            "SELECT ", $columns, " FROM blobs b WHERE ", $condition,
            " AND b.dictionary + 0 IS NULL AND b.size < 8388608 AND b.stored_size < b.size
              AND EXISTS (SELECT 1 FROM document_versions d CROSS JOIN providers p
                          WHERE d.blob = b.id AND p.id = d.provider AND p.dictionary IS NOT NULL)"
        )
    };
}

impl CompactionHandle {
    /// The stored bytes of a pack for which [`Self::dictionaries_to_try`] has a dictionary.
    pub fn untried_bytes(&self, pack: PackId) -> Result<u64> {
        let sql = untried!("CAST(COALESCE(SUM(b.stored_size), 0) AS BIGINT)", "b.pack = ?1");
        self.0.one(sql, &[&pack.0])
    }

    /// For each blob, the dictionary that may shrink it, if that is worth a try.
    pub fn dictionaries_to_try(&self, blobs: &[Blob]) -> Result<Vec<Option<DictionaryId>>> {
        let sql = untried!(
            "(SELECT p.dictionary FROM document_versions d CROSS JOIN providers p
              WHERE d.blob = b.id AND p.id = d.provider AND p.dictionary IS NOT NULL LIMIT 1)
             AS dictionary",
            "b.id = ?1"
        );
        let mut found = vec![None; blobs.len()];
        self.0.read(|db| {
            Ok(db.each_for(
                sql,
                batch!(for blob in blobs => { id: blob.id }),
                &mut |index, row| {
                    found[index] = row.get("dictionary")?;
                    Ok(())
                },
            )?)
        })?;
        Ok(found)
    }

    /// The providers that need a new dictionary, with their numbers of documents: at least `fewest`,
    /// and four times as many as at the last training.
    pub fn due_for_training(&self, fewest: u64) -> Result<Vec<(ProviderId, u64)>> {
        let sql = "SELECT id, documents FROM providers
                   WHERE closed = 0 AND documents >= ?1 AND documents >= 4 * trained_at";
        self.0.all(sql, &[&fewest])
    }

    /// Passes over `skipped` of a provider's changes after a position. Returns the position of
    /// the next, and its blob if that compresses.
    pub fn next_sample(
        &self,
        provider: ProviderId,
        after: u64,
        skipped: u64,
    ) -> Result<Option<(u64, Option<Blob>)>> {
        let next = "SELECT position FROM feed WHERE provider = ?1 AND position > ?2
                    ORDER BY position LIMIT 1 OFFSET ?3";
        let Some(position) = self.0.optional(next, &[&provider, &after, &skipped])? else {
            return Ok(None);
        };
        let sql = select_blobs!(
            "WHERE b.id = (SELECT v.blob FROM feed f LEFT JOIN heads h ON h.id = f.document
                               LEFT JOIN document_versions v ON v.id = h.version WHERE f.position = ?1)
                 AND b.stored_size < b.size"
        );
        Ok(Some((position, self.0.optional(sql, &[&position])?)))
    }

    /// Notes that a provider was trained for at so many documents, and stores the dictionary, if
    /// there was enough to learn from.
    pub fn save_training(
        &self,
        provider: ProviderId,
        documents: u64,
        trained: Option<(DictionaryId, Vec<u8>)>,
    ) -> Result<()> {
        self.0.write(|tx| {
            let sql = "UPDATE providers SET trained_at = ?2 WHERE id = ?1";
            tx.db.execute(sql, &[&provider, &documents])?;
            let Some((id, bytes)) = trained else { return Ok(()) };
            let sha256 = Sha256::of(&bytes);
            insert!(
                tx.db,
                dictionaries { id: id, sha256: sha256, bytes: bytes },
                "ON CONFLICT DO NOTHING"
            )?;
            // An id has 31 bits, and may be that of another dictionary.
            let sql = "UPDATE providers SET dictionary = ?2 WHERE id = ?1
                           AND EXISTS (SELECT 1 FROM dictionaries WHERE id = ?2 AND sha256 = ?3)";
            tx.db.execute(sql, &[&provider, &id, &sha256])?;
            Ok(())
        })
    }

    /// Deletes the dictionaries that no provider and no record uses.
    pub fn drop_unused_dictionaries(&self) -> Result<()> {
        let sql = "DELETE FROM dictionaries
                   WHERE id NOT IN (SELECT dictionary FROM providers
                                    WHERE closed = 0 AND dictionary IS NOT NULL)
                   AND NOT EXISTS (SELECT 1 FROM blobs
                                   WHERE dictionary = dictionaries.id AND dictionary > 0)";
        self.0.write(|tx| Ok(tx.db.execute(sql, &[])?))
    }
}
