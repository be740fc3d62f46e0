//! A document's earlier versions, and documents by their lasting ids.

use std::ops::Range;

use jiff::Timestamp;
use lcc_model::{Digests, Document, Sha256};
use lcc_sql::{Db, FromRow, Row};

use crate::content::blob::read_digests;
use crate::content::digest_index::find_blob;
use crate::{DocumentsHandle, Result};

/// How many earlier versions a [`DocumentHistory`] has at most. A mail carries a delta from each,
/// so more would crowd out other documents.
pub(crate) const LOOKED_BACK: usize = 3;

/// A version that is kept besides the current one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OldVersion {
    pub digests: Digests,
    pub modified_at: Timestamp,
    pub fetched_at: Timestamp,
}

impl FromRow for OldVersion {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        let (modified_at, fetched_at) = (row.get("modified_at")?, row.get("fetched_at")?);
        Ok(Self { digests: read_digests(row)?, modified_at, fetched_at })
    }
}

/// What a reader who was up to date at some position may have of a document.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DocumentHistory {
    /// Whether the document came before that position.
    pub existed: bool,
    /// The latest versions from then on, the newest first, without the current one.
    pub versions: Vec<Digests>,
    /// Whether they reach back to that position.
    pub is_complete: bool,
    /// Whether its content was already the present one then, so that only its attributes are new.
    pub has_same_content: bool,
}

impl DocumentsHandle {
    /// The history of a document since `position`, in the feed that the document came from. `None`
    /// if this catalog does not hold it.
    pub fn history(&self, document: &Document, position: u64) -> Result<Option<DocumentHistory>> {
        self.0.snapshot(|db| {
            let Some(id) = live_id(db, document)? else { return Ok(None) };
            let (stored, earlier) = match document.text {
                None => (
                    "SELECT id, version FROM heads WHERE id = ?1",
                    "SELECT y.version AS stored_position, b.sha256, b.md5, b.size
                     FROM history y LEFT JOIN blobs b ON b.id = y.blob
                     WHERE y.document = ?1 ORDER BY y.number DESC LIMIT ?2",
                ),
                Some(_) => (
                    "SELECT first_position, stored_position FROM texts
                     WHERE document = ?1 AND blob IS NOT NULL",
                    "SELECT y.stored_position, b.sha256, b.md5, b.size
                     FROM earlier_texts y LEFT JOIN blobs b ON b.id = y.blob
                     WHERE y.document = ?1 ORDER BY y.stored_position DESC LIMIT ?2",
                ),
            };
            let Some((first, current)) = db.optional::<(u64, u64)>(stored, &[&id])? else {
                return Ok(None);
            };
            let read = |row: &Row| Ok((row.get("stored_position")?, read_digests(row)?));
            let kept: Vec<(u64, Digests)> = db.all_with(earlier, &[&id, &LOOKED_BACK], read)?;
            let later = kept.partition_point(|(at, _)| *at > position);
            Ok(Some(DocumentHistory {
                existed: first <= position,
                is_complete: later < kept.len(),
                has_same_content: current <= position,
                versions: kept.into_iter().take(later + 1).map(|(_, digests)| digests).collect(),
            }))
        })
    }

    /// Up to `limit` of the versions that are kept besides the current one, the newest first.
    pub fn old_versions(&self, document: &Document, limit: usize) -> Result<Vec<OldVersion>> {
        let sql = "SELECT b.sha256, b.md5, b.size, v.modified_at, v.fetched_at
                   FROM history y LEFT JOIN document_versions v ON v.id = y.version
                       LEFT JOIN blobs b ON b.id = y.blob
                   WHERE y.document = ?1 ORDER BY y.number DESC LIMIT ?2";
        self.0.snapshot(|db| match live_id(db, document)? {
            Some(id) => Ok(db.all(sql, &[&id, &limit])?),
            None => Ok(Vec::new()),
        })
    }

    /// The latest of a document's kept versions that has these bytes.
    pub fn version_with(&self, document: &Document, sha256: &Sha256) -> Result<Option<OldVersion>> {
        let sql = "SELECT b.sha256, b.md5, b.size, v.modified_at, v.fetched_at
                   FROM document_versions v LEFT JOIN blobs b ON b.id = v.blob
                   WHERE v.blob = ?1 AND v.provider = ?2 AND v.document = ?3
                   ORDER BY v.id + 0 DESC LIMIT 1";
        self.0.read(|db| {
            let Some(id) = live_id(db, document)? else { return Ok(None) };
            let Some(blob) = find_blob(db, self.0.digests(), sha256)? else { return Ok(None) };
            Ok(db.optional(sql, &[&blob.id, &document.provider, &id])?)
        })
    }

    /// Divides all ids into ranges whose documents weigh at most `limit` together. Each weighs
    /// what `weight` makes of the length of its URL.
    pub fn id_ranges(&self, limit: u64, weight: impl Fn(u64) -> u64) -> Result<Vec<Range<u64>>> {
        let (mut ranges, mut start, mut filled, mut after) = (Vec::new(), 0, 0, 0);
        loop {
            let sql =
                "SELECT id, (SELECT LENGTH(COALESCE(long_url, url)) FROM urls WHERE id = h.url_id)
                       FROM heads h WHERE id > ?1 ORDER BY id LIMIT 10000";
            let rows: Vec<(u64, u64)> = self.0.all(sql, &[&after])?;
            if rows.is_empty() {
                ranges.push(start..after + 1);
                return Ok(ranges);
            }
            for (id, length) in rows {
                if filled + weight(length) > limit {
                    ranges.push(start..id);
                    (start, filled) = (id, 0);
                }
                (after, filled) = (id, filled + weight(length));
            }
        }
    }
}

/// The id of a document, if this catalog holds it.
pub(crate) fn live_id(
    db: &Db,
    Document { url, provider, mime, .. }: &Document,
) -> Result<Option<u64>> {
    let sql =
        "SELECT id FROM heads WHERE url_id = (SELECT id FROM urls WHERE url = ?1 AND provider = ?2)
                   AND mime = ?3 AND version IS NOT NULL";
    Ok(db.optional(sql, &[url, provider, mime])?)
}
