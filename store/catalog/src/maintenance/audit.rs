//! Checking the rules that the tables must keep among themselves.

use lcc_model::{DocumentUrl, ProviderId};
use lcc_sql::Sqlite;

use crate::content::blob::select_blobs;
use crate::content::digest_index::digests_match_blobs;
use crate::history::has_no_version;
use crate::migrations::format1;
use crate::texts::repair::TEXT_FAULTS;
use crate::{Blob, MaintenanceHandle, Result};

/// Counts the releases of provider `?1` whose files do not add up.
pub(crate) const ALTERED_RELEASES: &str =
    "SELECT COUNT(*) FROM releases r WHERE provider = ?1 AND dropped = 0 AND (documents, bytes) <> (
         SELECT COUNT(*), COALESCE(SUM(b.size), 0) FROM release_files f JOIN blobs b ON b.id = f.blob
         WHERE f.provider = r.provider AND f.position <= r.position
             AND COALESCE(f.ended, r.position + 1) > r.position)";

/// A rule about one provider's rows, `?1`, and a statement that counts what breaks it.
const PROVIDER_RULES: [(&str, &str); 7] = [
    ("one of its releases does not have the files that it was made with", ALTERED_RELEASES),
    (
        "its counts of documents and bytes are wrong",
        "SELECT COUNT(*) FROM providers p WHERE id = ?1 AND (documents, bytes) <> (
             SELECT COUNT(b.id), COALESCE(SUM(b.size), 0)
             FROM feed f LEFT JOIN heads h ON h.id = f.document
                 LEFT JOIN document_versions v ON v.id = h.version LEFT JOIN blobs b ON b.id = v.blob
             WHERE f.provider = p.id AND COALESCE(h.position, 0) = f.position)",
    ),
    (
        "its count of the bytes of earlier versions is wrong",
        "SELECT COUNT(*) FROM providers p WHERE id = ?1 AND history_bytes <> (
             SELECT COALESCE(SUM(size), 0) FROM history WHERE provider = p.id)",
    ),
    (
        "its count of waiting URLs is wrong",
        "SELECT COUNT(*) FROM providers p WHERE id = ?1 AND (waiting, arriving) <> (
             SELECT COUNT(*), COALESCE(SUM(q.arriving), 0) FROM queue_rows q WHERE q.provider = p.id)",
    ),
    (
        "a lane of its queue is counted wrongly",
        "SELECT COUNT(*) FROM lanes l WHERE provider = ?1 AND waiting <> (
             SELECT COUNT(*) FROM queue_rows q WHERE q.provider = l.provider AND q.lane = l.lane)",
    ),
    (
        "URLs of its queue are in no lane",
        "SELECT COUNT(*) FROM queue_rows q WHERE provider = ?1 AND NOT EXISTS (
             SELECT 1 FROM lanes l WHERE l.provider = q.provider AND l.lane = q.lane)",
    ),
    (
        "its queue is out of order",
        "SELECT COUNT(*) - COUNT(DISTINCT place) + COUNT(CASE WHEN place > (
             SELECT last_place FROM providers WHERE id = ?1) THEN 1 END)
         FROM queue_rows WHERE provider = ?1",
    ),
];

/// The same, in every format.
const OWNERLESS: (&str, &str) = (
    "it has been removed, but documents or queued URLs of it are left",
    "SELECT COUNT(*) FROM providers WHERE id = ?1 AND closed = 2 AND documents + waiting > 0",
);

/// The same, for the rules about the whole cache.
const CACHE_RULES: [(&str, &str); 14] = [
    (
        "the cache's totals are wrong",
        "SELECT COUNT(*) FROM cache WHERE (documents, bytes, waiting, providers) <> (
             SELECT COALESCE(SUM(documents), 0), COALESCE(SUM(bytes), 0), COALESCE(SUM(waiting), 0),
                    COUNT(CASE WHEN closed = 0 THEN 1 END) FROM providers)
             OR stored_bytes <> (SELECT COALESCE(SUM(size), 0) FROM packs)",
    ),
    (
        "documents lie beyond the head of the feed",
        "SELECT COUNT(*) FROM feed WHERE position > (SELECT feed_head FROM cache)",
    ),
    (
        "documents are missing from the feed, or have lost their URL or their current version",
        "SELECT COUNT(*) FROM heads h
         WHERE (SELECT document FROM feed WHERE position = h.position) IS NULL
             OR (SELECT id FROM urls WHERE id = h.url_id) IS NULL
             OR version IS NOT NULL AND (SELECT id FROM document_versions WHERE id = h.version) IS NULL",
    ),
    (
        "versions are neither current nor in a history, or a history has lost one",
        "SELECT COUNT(*) FROM cache WHERE (SELECT COUNT(*) FROM document_versions)
             <> (SELECT COUNT(version) FROM heads) + (SELECT COUNT(*) FROM history)",
    ),
    (
        "versions are kept of removed documents that should have none",
        "SELECT COUNT(*) FROM history y WHERE (SELECT 1 FROM heads
             WHERE id = y.document AND (version IS NOT NULL OR kept_until IS NOT NULL)) IS NULL",
    ),
    (
        "Markdown is kept of versions that have gone",
        concat!("SELECT COUNT(*) FROM editions WHERE", has_no_version!("editions")),
    ),
    ("the feed of Markdown does not fit the documents", TEXT_FAULTS),
    (
        "the queue has lost URLs",
        "SELECT COUNT(*) FROM queue_rows q WHERE (SELECT id FROM urls WHERE id = q.url_id) IS NULL",
    ),
    (
        "URLs are kept that nothing refers to, or have ids that are yet to be given",
        "SELECT COUNT(*) FROM urls u WHERE id > (SELECT last_url FROM cache)
             OR (SELECT 1 FROM heads WHERE url_id = u.id LIMIT 1) IS NULL
             AND (SELECT 1 FROM queue_rows WHERE provider = u.provider AND url_id = u.id LIMIT 1) IS NULL",
    ),
    (
        "documents, versions or releases point at content that is not in the index",
        "SELECT COUNT(*) FROM holders h WHERE NOT EXISTS (SELECT 1 FROM blobs WHERE id = h.blob)",
    ),
    (
        "content that is in use is on the garbage list",
        "SELECT COUNT(*) FROM garbage g WHERE EXISTS (SELECT 1 FROM holders h WHERE h.blob = g.blob)",
    ),
    (
        "unused content is missing from the garbage list",
        "SELECT COUNT(*) FROM blobs b WHERE NOT EXISTS (SELECT 1 FROM garbage WHERE blob = b.id)
             AND NOT EXISTS (SELECT 1 FROM holders h WHERE h.blob = b.id)",
    ),
    (
        "packs have a wrong count of live bytes",
        "SELECT COUNT(*) FROM packs p WHERE live <> (
             SELECT COALESCE(SUM(stored_size), 0) FROM blobs WHERE pack = p.id)",
    ),
    (
        "content lies in a pack that the catalog does not know",
        "SELECT COUNT(*) FROM blobs b WHERE pack IS NOT NULL
             AND NOT EXISTS (SELECT 1 FROM packs WHERE id = b.pack)",
    ),
];

impl MaintenanceHandle {
    /// Every rule that is broken, in words.
    pub fn audit(&self) -> Result<Vec<String>> {
        let mut faults =
            self.0.read(|db| Ok(db.sqlite().map(Sqlite::faults).transpose()?))?.unwrap_or_default();
        if !faults.is_empty() {
            // The other answers would come through the damaged pages.
            return Ok(faults);
        }
        let (provider_rules, cache_rules): (&[_], &[_]) = match self.0.format() {
            1 => (&format1::PROVIDER_RULES, &format1::CACHE_RULES),
            _ => (&PROVIDER_RULES, &CACHE_RULES),
        };
        for provider in self.provider_ids()? {
            for &(fault, sql) in provider_rules.iter().chain([&OWNERLESS]) {
                if self.0.one(sql, &[&provider])? {
                    faults.push(format!("provider {provider}: {fault}"));
                }
            }
        }
        for &(fault, sql) in cache_rules {
            if self.0.one(sql, &[])? {
                faults.push(fault.into());
            }
        }
        let digests_match = self.0.snapshot(|db| match self.0.format() {
            1 => Ok(format1::digests_match_blobs(db)?),
            _ => digests_match_blobs(db),
        })?;
        if !digests_match {
            faults.push("content cannot be found by its digest".into());
        }
        Ok(faults)
    }

    pub(crate) fn provider_ids(&self) -> Result<Vec<ProviderId>> {
        self.0.all("SELECT id FROM providers ORDER BY id", &[])
    }

    /// The kept releases that hold content whose bytes are lost, by provider and number.
    pub fn incomplete_releases(&self) -> Result<Vec<(ProviderId, u64)>> {
        let sql = "SELECT DISTINCT r.provider, r.number
                   FROM blobs b JOIN release_files f ON f.blob = b.id
                       JOIN releases r ON r.provider = f.provider AND r.position >= f.position
                           AND r.position < COALESCE(f.ended, r.position + 1)
                   WHERE b.pack IS NULL AND r.dropped = 0 ORDER BY 1, 2";
        self.0.all(sql, &[])
    }

    /// The number of blobs, and the highest id among them.
    pub fn count_blobs(&self) -> Result<(u64, i64)> {
        self.0.one("SELECT COUNT(*), COALESCE(MAX(id), 0) FROM blobs", &[])
    }

    /// Up to `limit` blobs, by id, of those after `after` and up to `last`.
    pub fn blobs(&self, after: i64, last: i64, limit: usize) -> Result<Vec<Blob>> {
        let sql = select_blobs!("WHERE b.id > ?1 AND b.id <= ?2 ORDER BY b.id LIMIT ?3");
        self.0.all(sql, &[&after, &last, &limit])
    }

    /// True if the blob is the current version, or the Markdown, of some document.
    pub fn is_current(&self, blob: &Blob) -> Result<bool> {
        if self.0.format() == 1 {
            return self.0.one(format1::CURRENT_HOLDERS, &[&blob.id]);
        }
        self.0.one(
            "SELECT (SELECT COUNT(*) FROM texts WHERE blob = ?1) + COUNT(*) FROM document_versions v
             WHERE blob = ?1 AND id = (SELECT version FROM heads WHERE id = v.document)",
            &[&blob.id],
        )
    }

    /// Up to `limit` URLs whose versions, Markdown or release files hold a blob.
    pub fn urls_holding(&self, blob: &Blob, limit: usize) -> Result<Vec<DocumentUrl>> {
        if self.0.format() == 1 {
            return self.0.all(format1::URLS_HOLDING, &[&blob.id, &limit]);
        }
        let sql = "SELECT COALESCE(u.long_url, u.url) FROM document_versions v
                       JOIN heads h ON h.id = v.document JOIN urls u ON u.id = h.url_id WHERE v.blob = ?1
                   UNION SELECT COALESCE(u.long_url, u.url) FROM (
                           SELECT document FROM texts WHERE blob = ?1
                           UNION ALL SELECT document FROM earlier_texts WHERE blob = ?1
                           UNION ALL SELECT document FROM editions WHERE blob = ?1) t
                       JOIN heads h ON h.id = t.document JOIN urls u ON u.id = h.url_id
                   UNION SELECT COALESCE(long_url, url) FROM release_files WHERE blob = ?1 LIMIT ?2";
        self.0.all(sql, &[&blob.id, &limit])
    }
}
