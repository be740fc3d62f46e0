//! Listing a release's files.

use std::ops::ControlFlow;

use jiff::Timestamp;
use lcc_model::{Digests, FilePage, ProviderId, ReleaseBody, ReleaseFile, ReleaseId};
use lcc_sql::{Db, Row};

use crate::content::blob::read_joined_digests;
use crate::{PageSize, ReleaseError, ReleasesHandle, Result};

/// About the bytes that a file takes in a page, besides its URL.
const FILE_WEIGHT: u64 = 200;

/// A kept release's position, and its number of documents.
fn find(db: &Db, provider: ProviderId, id: ReleaseId) -> Result<Option<(u64, u64)>> {
    Ok(db.optional(
        "SELECT position, documents FROM releases
         WHERE provider = ?1 AND number = ?2 AND tag = ?3 AND dropped = 0",
        &[&provider, &id.number, &id.tag],
    )?)
}

impl ReleasesHandle {
    /// A page of a release's files, or of those that differ from the earlier release `base`.
    pub fn files(
        &self,
        provider: ProviderId,
        id: ReleaseId,
        base: Option<ReleaseId>,
        after: u64,
        size: impl Into<PageSize>,
    ) -> Result<FilePage> {
        let PageSize { changes: limit, bytes } = size.into();
        self.0.snapshot(|db| {
            let (end, documents) =
                find(db, provider, id)?.ok_or(ReleaseError::Unknown(id.number))?;
            let start = match base {
                Some(base) => {
                    let earlier = find(db, provider, base)?.filter(|(start, _)| *start <= end);
                    earlier.ok_or(ReleaseError::NoBase(base.number))?.0
                }
                None => 0,
            };
            let (mut rows, mut weight) = (Vec::new(), 0);
            let keep = |row: &Row| {
                let (position, file) = read_file(row)?;
                weight += FILE_WEIGHT + file.url.as_str().len() as u64;
                rows.push((position, file));
                Ok(if weight < bytes { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
            };
            db.each_until(
                "SELECT f.position, COALESCE(f.long_url, f.url) AS url, f.mime, f.charset,
                        f.changed_at, b.sha256, b.md5, b.size
                 FROM release_files f LEFT JOIN blobs b ON b.id = f.blob
                 WHERE f.provider = ?1 AND f.position > ?2 AND f.position <= ?3
                     AND COALESCE(f.ended, ?3 + 1) > ?3
                 ORDER BY f.position LIMIT ?4",
                &[&provider, &start.max(after), &end, &limit],
                limit,
                keep,
            )?;
            let is_full = rows.len() == limit || weight >= bytes;
            let next = rows.last().filter(|_| is_full).map(|(position, _)| *position);
            let files = rows.into_iter().map(|(_, file)| file);
            let files = files.filter(|file| base.is_some() || file.body.is_some()).collect();
            Ok(FilePage { files, next, documents })
        })
    }
}

/// Reads a file and its position. One without a body is a removal.
fn read_file(row: &Row) -> lcc_sql::Result<(u64, ReleaseFile)> {
    let (position, url, mime) = (row.get("position")?, row.get("url")?, row.get("mime")?);
    let (charset, changed_at): (_, Timestamp) = (row.get("charset")?, row.get("changed_at")?);
    let changed_at = Timestamp::from_second(changed_at.as_second()).unwrap_or(changed_at);
    let body = read_joined_digests(row)?.map(|Digests { sha256, size, .. }| ReleaseBody {
        sha256,
        size,
        charset,
        changed_at,
    });
    Ok((position, ReleaseFile { url, mime, body }))
}
