//! Writing documents, their tombstones and their earlier versions.

use lcc_sql::{insert, long_url};

use crate::content::blob_writes::free_if_unused;
use crate::queue::views::{StoredDocument, url_columns};
use crate::url_log::UrlEvent;
use crate::{MoveState, ProviderTx, Result, SetNumber};

/// How many versions are kept besides the current one, so that a reader who is a little behind can
/// get a delta.
const OLD_VERSIONS: usize = 3;

/// When a write moves its document to the head of the feed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Announce {
    /// Only if a content user would see a difference.
    IfChanged,
    Always,
}

impl StoredDocument {
    /// Whether a content user would see no difference.
    fn looks_like(&self, other: &Self) -> bool {
        fn seen(document: &StoredDocument) -> impl PartialEq + '_ {
            let StoredDocument { blob, update, served, .. } = document;
            let charset = update.charset.as_ref().or(served.charset.as_ref());
            (blob, &update.browse, &update.subtype, charset, served.noindex)
        }
        seen(self) == seen(other)
    }
}

impl ProviderTx<'_, '_> {
    /// Writes `new` in place of `old`, which becomes an earlier version if its bytes differ.
    pub(crate) fn put(
        &mut self,
        old: Option<&StoredDocument>,
        new: &StoredDocument,
        announce: Announce,
    ) -> Result<()> {
        let StoredDocument { url, mime, update, served, .. } = new;
        let (position, changed_at) = match old {
            Some(old) if announce == Announce::IfChanged && old.looks_like(new) => {
                (old.position, self.tx.now)
            }
            _ => self.tx.next_change(),
        };
        let [fetch, browse] = url_columns(url, update);
        insert!(
            self.tx.db,
            documents {
                id: position,
                position: position,
                provider: self.id,
                url: url,
                mime: mime,
                long_url: long_url(url),
                blob: new.blob,
                changed_at: changed_at,
                declared: new.declared,
                fetch_url: fetch,
                browse_url: browse,
                subtype: update.subtype,
                charset: update.charset,
                mtime: update.fingerprint.mtime,
                len: update.fingerprint.len,
                md5: update.fingerprint.md5,
                fetch_window: update.window,
                served_charset: served.charset,
                noindex: served.noindex,
                etag: served.validators.etag,
                last_modified: served.validators.last_modified,
                modified_at: served.modified_at,
                fetched_at: served.fetched_at,
                set_number: new.set,
                confirmed_at: new.confirmed_at,
            },
            "ON CONFLICT (url, provider, mime) DO UPDATE SET
                changed_at = CASE WHEN excluded.position = documents.position
                    THEN documents.changed_at ELSE excluded.changed_at END,
                relabelled = CASE WHEN documents.subtype <> COALESCE(excluded.subtype, '')
                    THEN 1 ELSE documents.relabelled END,
                position = excluded.position, blob = excluded.blob, declared = excluded.declared,
                fetch_url = excluded.fetch_url, browse_url = excluded.browse_url,
                subtype = excluded.subtype, charset = excluded.charset, mtime = excluded.mtime,
                len = excluded.len, md5 = excluded.md5, fetch_window = excluded.fetch_window,
                served_charset = excluded.served_charset, noindex = excluded.noindex,
                etag = excluded.etag, last_modified = excluded.last_modified,
                modified_at = excluded.modified_at, fetched_at = excluded.fetched_at,
                set_number = excluded.set_number, confirmed_at = excluded.confirmed_at, moved = 0"
        )?;

        self.note(UrlEvent::Committed(position, new.digests.sha256), url);
        let counters = &mut self.counters;
        counters.documents += u64::from(old.is_none());
        counters.bytes += new.digests.size;
        counters.bytes = counters.bytes.saturating_sub(old.map_or(0, |old| old.digests.size));
        let floor = counters.confirmed_floor.get_or_insert(new.confirmed_at);
        *floor = new.confirmed_at.min(*floor);
        match old {
            Some(old) if old.blob != new.blob => self.keep_version(old),
            _ => Ok(()),
        }
    }

    fn keep_version(&mut self, old: &StoredDocument) -> Result<()> {
        let StoredDocument { url, mime, position, blob, served, .. } = old;
        if old.lost {
            return free_if_unused(self.tx, *blob);
        }
        insert!(
            self.tx.db,
            versions {
                url: url,
                provider: self.id,
                mime: mime,
                position: position,
                blob: blob,
                modified_at: served.modified_at,
                fetched_at: served.fetched_at,
            }
        )?;
        self.drop_versions(old, OLD_VERSIONS)
    }

    /// Frees all of a document's earlier versions but the latest `kept`.
    fn drop_versions(&mut self, document: &StoredDocument, kept: usize) -> Result<()> {
        let StoredDocument { url, mime, .. } = document;
        let versions: Vec<(u64, i64)> = self.tx.db.all(
            "SELECT position, blob FROM versions WHERE url = ?1 AND provider = ?2 AND mime = ?3
             ORDER BY position DESC",
            &[url, &self.id, mime],
        )?;
        for (position, blob) in versions.into_iter().skip(kept) {
            self.tx.db.execute(
                "DELETE FROM versions WHERE url = ?1 AND provider = ?2 AND mime = ?3 AND position = ?4",
                &[url, &self.id, mime, &position],
            )?;
            free_if_unused(self.tx, blob)?;
        }
        Ok(())
    }

    /// Leaves a tombstone at the head of the feed, and frees the bytes of every version.
    pub(crate) fn remove(&mut self, document: &StoredDocument) -> Result<()> {
        self.write_tombstone(document.position)?;
        self.note(UrlEvent::Removed(self.tx.totals.feed_head), &document.url);
        self.counters.documents = self.counters.documents.saturating_sub(1);
        self.counters.bytes = self.counters.bytes.saturating_sub(document.digests.size);
        self.drop_versions(document, 0)?;
        free_if_unused(self.tx, document.blob)
    }

    /// Turns the row at `position` into a tombstone at the head of the feed.
    pub(crate) fn write_tombstone(&mut self, position: u64) -> Result<()> {
        let (next, changed_at) = self.tx.next_change();
        let sql = "UPDATE documents SET position = ?2, changed_at = ?3, blob = NULL, moved = ?4
                   WHERE position = ?1";
        self.tx
            .db
            .execute(sql, &[&position, &next, &changed_at, &(self.moving == MoveState::Frozen)])?;
        Ok(())
    }

    /// Notes that a set listed the document, which keeps it from being swept or expiring.
    pub(crate) fn confirm(&mut self, document: &StoredDocument, set: SetNumber) -> Result<()> {
        if document.set == set { Ok(()) } else { self.renew(document, set) }
    }

    /// Like [`Self::confirm`], also if that set has listed it before.
    pub(crate) fn renew(&mut self, document: &StoredDocument, set: SetNumber) -> Result<()> {
        let sql = "UPDATE documents SET set_number = ?2, confirmed_at = ?3 WHERE position = ?1";
        self.tx.db.execute(sql, &[&document.position, &set, &self.tx.now])?;
        Ok(())
    }
}
