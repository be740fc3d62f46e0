//! Listing a release's files.

use jiff::Timestamp;
use lcc_model::{FilePage, ProviderId, ReleaseBody, ReleaseFile, ReleaseId};

use super::ReleaseError;
use crate::sql::{Db, FromRow, Row};
use crate::{Catalog, Result};

impl FromRow for ReleaseFile {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (url, mime, charset, changed_at): (_, _, _, Timestamp) = row.take()?;
        let changed_at = Timestamp::from_second(changed_at.as_second()).unwrap_or(changed_at);
        let body =
            row.rest()?.map(|(sha256, size)| ReleaseBody { sha256, size, charset, changed_at });
        Ok(Self { url, mime, body })
    }
}

/// A kept release's position, and its number of documents.
fn find(db: &Db, provider: ProviderId, id: ReleaseId) -> Result<Option<(u64, u64)>> {
    db.optional(
        "SELECT position, documents FROM releases
         WHERE provider = ?1 AND number = ?2 AND tag = ?3 AND dropped = 0",
        &[&provider, &id.number, &id.tag],
    )
}

impl Catalog {
    /// Up to `limit` of a release's files, or of those that differ from the earlier release `base`.
    pub fn release_files(
        &self,
        provider: ProviderId,
        id: ReleaseId,
        base: Option<ReleaseId>,
        after: u64,
        limit: usize,
    ) -> Result<FilePage> {
        self.snapshot(|db| {
            let (end, documents) =
                find(db, provider, id)?.ok_or(ReleaseError::Unknown(id.number))?;
            let start = match base {
                Some(base) => {
                    let earlier = find(db, provider, base)?.filter(|(start, _)| *start <= end);
                    earlier.ok_or(ReleaseError::NoBase(base.number))?.0
                }
                None => 0,
            };
            let rows: Vec<(u64, ReleaseFile)> = db.all(
                "SELECT f.position, COALESCE(f.long_url, f.url), f.mime, f.charset, f.changed_at,
                        b.sha256, b.size
                 FROM release_files f LEFT JOIN blobs b ON b.id = f.blob
                 WHERE f.provider = ?1 AND f.position > ?2 AND f.position <= ?3
                     AND COALESCE(f.ended, ?3 + 1) > ?3
                 ORDER BY f.position LIMIT ?4",
                &[&provider, &start.max(after), &end, &limit],
            )?;
            let next = rows.last().filter(|_| rows.len() == limit).map(|(position, _)| *position);
            let files = rows.into_iter().map(|(_, file)| file);
            let files = files.filter(|file| base.is_some() || file.body.is_some()).collect();
            Ok(FilePage { files, next, documents })
        })
    }

    /// The kept releases that hold content whose bytes are lost, by provider and number.
    pub(crate) fn incomplete_releases(&self) -> Result<Vec<(ProviderId, u64)>> {
        let sql = "SELECT DISTINCT r.provider, r.number
                   FROM blobs b JOIN release_files f ON f.blob = b.id
                       JOIN releases r ON r.provider = f.provider AND r.position >= f.position
                           AND r.position < COALESCE(f.ended, r.position + 1)
                   WHERE b.pack IS NULL AND r.dropped = 0 ORDER BY 1, 2";
        self.read(|db| db.all(sql, &[]))
    }
}
