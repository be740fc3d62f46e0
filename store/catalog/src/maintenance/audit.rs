//! The rules that the catalog's tables must keep among themselves.

use lcc_model::ProviderId;

use super::Catalog;
use crate::Result;

/// Counts the releases of provider `?1` whose files do not add up.
pub(super) const ALTERED_RELEASES: &str =
    "SELECT COUNT(*) FROM releases r WHERE provider = ?1 AND dropped = 0 AND (documents, bytes) <> (
         SELECT COUNT(*), COALESCE(SUM(b.size), 0) FROM release_files f JOIN blobs b ON b.id = f.blob
         WHERE f.provider = r.provider AND f.position <= r.position
             AND COALESCE(f.ended, r.position + 1) > r.position)";

/// A rule about one provider's rows, `?1`, and a statement that counts what breaks it.
const PROVIDER_RULES: [(&str, &str); 6] = [
    ("one of its releases does not have the files that it was made with", ALTERED_RELEASES),
    (
        "its counts of documents and bytes are wrong",
        "SELECT COUNT(*) FROM providers p WHERE id = ?1 AND (documents, bytes) <> (
             SELECT COUNT(*), COALESCE(SUM(b.size), 0)
             FROM documents d JOIN blobs b ON b.id = d.blob WHERE d.provider = p.id)",
    ),
    (
        "its count of waiting URLs is wrong",
        "SELECT COUNT(*) FROM providers p WHERE id = ?1 AND (waiting, arriving) <> (
             SELECT COUNT(*), COALESCE(SUM(q.arriving), 0) FROM queue q WHERE q.provider = p.id)",
    ),
    (
        "a lane of its queue is counted wrongly",
        "SELECT COUNT(*) FROM lanes l WHERE provider = ?1 AND waiting <> (
             SELECT COUNT(*) FROM queue q WHERE q.provider = l.provider AND q.lane = l.lane)",
    ),
    (
        "URLs of its queue are in no lane",
        "SELECT COUNT(*) FROM queue q WHERE provider = ?1 AND NOT EXISTS (
             SELECT 1 FROM lanes l WHERE l.provider = q.provider AND l.lane = q.lane)",
    ),
    (
        "its queue is out of order",
        "SELECT COUNT(*) - COUNT(DISTINCT place) + COUNT(CASE WHEN place > (
             SELECT last_place FROM providers WHERE id = ?1) THEN 1 END)
         FROM queue WHERE provider = ?1",
    ),
];

const CACHE_RULES: [(&str, &str); 7] = [
    (
        "the cache's totals are wrong",
        "SELECT COUNT(*) FROM cache WHERE (documents, bytes, waiting, providers) <> (
             SELECT COALESCE(SUM(documents), 0), COALESCE(SUM(bytes), 0), COALESCE(SUM(waiting), 0),
                    COUNT(CASE WHEN closed = 0 THEN 1 END) FROM providers)
             OR stored_bytes <> (SELECT COALESCE(SUM(size), 0) FROM packs)",
    ),
    (
        "documents lie beyond the head of the feed",
        "SELECT COUNT(*) FROM documents WHERE position > (SELECT feed_head FROM cache)",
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

impl Catalog {
    /// Every rule that is broken, in words.
    pub(crate) fn audit(&self) -> Result<Vec<String>> {
        let mut faults = self.read(|db| db.sqlite().map_or(Ok(Vec::new()), |db| db.faults()))?;
        if !faults.is_empty() {
            // The other answers would come through the damaged pages.
            return Ok(faults);
        }
        for provider in self.provider_ids()? {
            for (fault, sql) in PROVIDER_RULES {
                if self.read(|db| db.one(sql, &[&provider]))? {
                    faults.push(format!("provider {provider}: {fault}"));
                }
            }
        }
        for (fault, sql) in CACHE_RULES {
            if self.read(|db| db.one(sql, &[]))? {
                faults.push(fault.into());
            }
        }
        if !self.digests_match_blobs()? {
            faults.push("content cannot be found by its digest".into());
        }
        Ok(faults)
    }

    pub(crate) fn provider_ids(&self) -> Result<Vec<ProviderId>> {
        self.read(|db| db.all("SELECT id FROM providers ORDER BY id", &[]))
    }
}
