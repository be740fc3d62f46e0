//! A provider's live documents in the order of their URLs, as a tree of files would list them.

use lcc_model::{Digests, DocumentUrl, MediaType, ProviderId};
use lcc_sql::{FromRow, MAX_KEY, Row, from_row};

use crate::content::blob::read_digests;
use crate::{DocumentsHandle, Result};

const PAGE: usize = 2000;

/// A live document, as a file of the tree.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TreeEntry {
    /// See [`crate::FeedEntry::id`].
    pub id: u64,
    pub url: DocumentUrl,
    pub mime: MediaType,
    pub digests: Digests,
    /// True if its name is needed by a folder, by a literal `index.html`, or by another view: the
    /// HTML one, or else the oldest.
    pub is_shadowed: bool,
}

impl FromRow for TreeEntry {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            url: row.get("whole_url")?,
            mime: row.get("mime")?,
            digests: read_digests(row)?,
            is_shadowed: row.get("is_shadowed")?,
        })
    }
}

/// A value that differs whenever a provider's documents do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TreeRevision {
    pub last_position: Option<u64>,
    /// The last position alone goes back when a tombstone is purged.
    documents: u64,
    /// A front outlasts the restore of a sub-cache, after which positions come again.
    epoch: i64,
}

from_row!(TreeRevision { last_position, documents, epoch });

impl DocumentsHandle {
    /// `None` if there is no such provider.
    pub fn tree_revision(&self, provider: ProviderId) -> Result<Option<TreeRevision>> {
        let sql = "SELECT (SELECT MAX(position) FROM feed WHERE provider = ?1) AS last_position,
                          documents, (SELECT epoch FROM cache) AS epoch
                   FROM providers WHERE id = ?1";
        self.0.optional(sql, &[&provider])
    }

    /// The next documents whose URL begins with `prefix`. There are no more once it is empty.
    pub fn tree_entries(
        &self,
        provider: ProviderId,
        prefix: &str,
        after: Option<&TreeEntry>,
    ) -> Result<Vec<TreeEntry>> {
        let sql = "
            SELECT h.id, COALESCE(u.long_url, u.url) AS whole_url, h.mime, b.sha256, b.md5, b.size,
                CASE WHEN (SELECT 1 FROM heads o
                        WHERE o.url_id = u.id AND o.version IS NOT NULL AND o.mime <> h.mime
                        AND (o.mime || '' = 'text/html' OR (h.mime <> 'text/html' AND o.id + 0 < h.id)) LIMIT 1) = 1
                    OR (SELECT 1 FROM urls x LEFT JOIN heads o ON o.url_id = x.id
                        WHERE u.url LIKE '%/' AND x.url = u.url || 'index.html' AND x.provider = ?1
                        AND COALESCE(o.version, 0) > 0 LIMIT 1) = 1
                    OR (SELECT 1 FROM urls x LEFT JOIN heads o ON o.url_id = x.id
                        WHERE x.url >= u.url || '/' AND x.url < u.url || '0' AND x.provider + 0 = ?1
                        AND COALESCE(o.version, 0) > 0 LIMIT 1) = 1
                THEN 1 ELSE 0 END AS is_shadowed
            FROM urls u LEFT JOIN heads h ON h.url_id = u.id
                LEFT JOIN document_versions v ON v.id = h.version LEFT JOIN blobs b ON b.id = v.blob
            WHERE u.url >= ?2 AND u.url < ?3 AND (u.url > ?2 OR COALESCE(h.mime, '') > ?4)
                AND u.provider + 0 = ?1 AND COALESCE(b.id, 0) > 0
            ORDER BY u.url, u.provider, h.mime LIMIT ?5";
        let key = &prefix[..prefix.floor_char_boundary(MAX_KEY)];
        let (start, end) = (DocumentUrl::from_stored(key.into()), format!("{key}\x7f"));
        let (url, mime) = after.map_or((&start, ""), |entry| (&entry.url, entry.mime.as_str()));
        self.0.all(sql, &[&provider, url, &end, &mime, &PAGE])
    }
}
