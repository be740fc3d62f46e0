//! A provider's live documents in the order of their URLs, as a tree of files would list them.

use lcc_model::{Digests, DocumentUrl, MediaType, ProviderId};

use super::Catalog;
use crate::Result;
use crate::sql::{MAX_KEY, from_row};

const PAGE: usize = 2000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Leaf {
    /// See [`super::Item::id`].
    pub id: u64,
    pub url: DocumentUrl,
    pub mime: MediaType,
    pub digests: Digests,
    /// Its name is needed by a folder, by a literal `index.html`, or by another view: the HTML
    /// one, or else the oldest.
    pub is_shadowed: bool,
}

from_row!(Leaf { id, url, mime, digests, is_shadowed });

/// Differs whenever the provider's documents do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Edition {
    pub last_position: Option<u64>,
    /// The last position alone goes back when a tombstone is purged.
    documents: u64,
    /// A front outlasts the restore of a sub-cache, after which positions come again.
    epoch: i64,
}

from_row!(Edition { last_position, documents, epoch });

impl Catalog {
    pub fn edition(&self, provider: ProviderId) -> Result<Option<Edition>> {
        let sql = "SELECT (SELECT MAX(position) FROM documents WHERE provider = ?1), documents,
                          (SELECT epoch FROM cache)
                   FROM providers WHERE id = ?1";
        self.read(|db| db.optional(sql, &[&provider]))
    }

    /// The next documents whose URL begins with `prefix`. There are no more once it is empty.
    pub fn leaves(
        &self,
        provider: ProviderId,
        prefix: &str,
        after: Option<&Leaf>,
    ) -> Result<Vec<Leaf>> {
        let sql = "
            SELECT d.id, COALESCE(d.long_url, d.url), d.mime, b.sha256, b.md5, b.size,
                CASE WHEN EXISTS (SELECT 1 FROM documents o
                        WHERE o.url = d.url AND o.provider = ?1 AND o.blob + 0 IS NOT NULL AND o.mime <> d.mime
                        AND (o.mime || '' = 'text/html' OR (d.mime <> 'text/html' AND o.id + 0 < d.id)))
                    OR EXISTS (SELECT 1 FROM documents o
                        WHERE d.url LIKE '%/' AND o.url = d.url || 'index.html' AND o.provider = ?1 AND o.blob + 0 IS NOT NULL)
                    OR EXISTS (SELECT 1 FROM documents o
                        WHERE o.url >= d.url || '/' AND o.url < d.url || '0' AND o.provider + 0 = ?1 AND o.blob + 0 IS NOT NULL)
                THEN 1 ELSE 0 END
            FROM documents d JOIN blobs b ON b.id = d.blob + 0
            WHERE d.url >= ?2 AND d.url < ?3 AND (d.url > ?2 OR d.mime || '' > ?4) AND d.provider + 0 = ?1
            ORDER BY d.url, d.provider, d.mime LIMIT ?5";
        let key = &prefix[..prefix.floor_char_boundary(MAX_KEY)];
        let (start, end) = (DocumentUrl::from_stored(key.into()), format!("{key}\x7f"));
        let (url, mime) = after.map_or((&start, ""), |leaf| (&leaf.url, leaf.mime.as_str()));
        self.read(|db| db.all(sql, &[&provider, url, &end, &mime, &PAGE]))
    }
}
