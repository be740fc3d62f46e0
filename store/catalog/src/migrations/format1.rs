//! The queries that `lcc check` and `lcc backup` need in another form on a catalog of format 1.
//! They never upgrade it, so that they can be run first.

use lcc_model::Sha256;
use lcc_sql::{Db, Result};

use crate::content::blob::{Blob, select_blobs};

pub(super) const DEFINITIONS: &str = include_str!("format1.sql");

/// The table of the URLs in each node's spool.
pub(crate) const SPOOL_REPORTS: &str = "spools";

/// Counts the documents whose current version is blob `?1`.
pub(crate) const CURRENT_HOLDERS: &str = "SELECT COUNT(*) FROM documents WHERE blob = ?1";

/// Up to `?2` URLs whose documents or release files hold blob `?1`.
pub(crate) const URLS_HOLDING: &str =
    "SELECT COALESCE(long_url, url) FROM documents WHERE blob = ?1
     UNION SELECT COALESCE(long_url, url) FROM release_files WHERE blob = ?1 LIMIT ?2";

/// Counts the releases of provider `?1` whose files do not add up.
const ALTERED_RELEASES: &str =
    "SELECT COUNT(*) FROM releases r WHERE provider = ?1 AND dropped = 0 AND (documents, bytes) <> (
         SELECT COUNT(*), COALESCE(SUM(b.size), 0) FROM release_files f JOIN blobs b ON b.id = f.blob
         WHERE f.provider = r.provider AND f.position <= r.position
             AND COALESCE(f.ended, r.position + 1) > r.position)";

/// A rule about one provider's rows, `?1`, and a statement that counts what breaks it.
pub(crate) const PROVIDER_RULES: [(&str, &str); 6] = [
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

/// The same, for the rules about the whole cache.
pub(crate) const CACHE_RULES: [(&str, &str); 7] = [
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

/// The first six bytes of a digest, under which it is filed.
fn prefix(sha256: &Sha256) -> i64 {
    sha256.0[..6].iter().fold(0, |prefix, byte| prefix << 8 | i64::from(*byte))
}

/// The blob with this digest, garbage included.
pub(crate) fn blob_with_digest(db: &Db, sha256: &Sha256) -> Result<Option<Blob>> {
    let sql = concat!(
        select_blobs!("JOIN fresh_digests ON blob = b.id WHERE prefix = ?1 AND sha256 = ?2"),
        " UNION ALL ",
        select_blobs!("JOIN settled_digests ON blob = b.id WHERE prefix = ?1 AND sha256 = ?2"),
    );
    db.optional(sql, &[&prefix(sha256), sha256])
}

/// True if the two tables of digests together have exactly those of the blobs. It compares sums, so
/// that each table is read in its own order. It needs a transaction.
pub(crate) fn digests_match_blobs(db: &Db) -> Result<bool> {
    let term = |prefix: i64, blob: i64| (prefix ^ blob).wrapping_mul(blob << 1 | 1);
    let mut balance = 0_i64;
    db.scan("blobs", &mut |row| {
        balance = balance.wrapping_add(term(prefix(&row.get("sha256")?), row.get("id")?));
        Ok(())
    })?;
    for table in ["fresh_digests", "settled_digests"] {
        db.scan(table, &mut |row| {
            balance = balance.wrapping_sub(term(row.get("prefix")?, row.get("blob")?));
            Ok(())
        })?;
    }
    Ok(balance == 0)
}
