//! Writing documents, their tombstones and their earlier versions.

use super::journal::Event;
use super::views::{Stored, url_columns};
use super::{Account, Moving, SetNumber};
use crate::Result;
use crate::sql::long_url;

/// Kept besides the current one, so that a reader who is a little behind can get a delta.
const OLD_VERSIONS: usize = 3;

impl Stored {
    /// Whether a content user would see no difference.
    fn looks_like(&self, other: &Self) -> bool {
        fn seen(document: &Stored) -> impl PartialEq + '_ {
            let Stored { blob, update, served, .. } = document;
            let charset = update.charset.as_ref().or(served.charset.as_ref());
            (blob, &update.browse, &update.subtype, charset, served.noindex)
        }
        seen(self) == seen(other)
    }
}

impl Account<'_, '_> {
    /// Writes `new` in place of `old`. It moves to the head of the feed if it looks different, or
    /// if `announce` is set.
    #[rustfmt::skip]
    pub(super) fn put(&mut self, old: Option<&Stored>, new: &Stored, announce: bool) -> Result<()> {
        let Stored { url, mime, update, served, .. } = new;
        let (position, changed_at) = match old {
            Some(old) if old.looks_like(new) && !announce => (old.position, None),
            _ => { let (position, time) = self.tx.next_change(); (position, Some(time)) }
        };
        let [fetch, browse] = url_columns(url, update);
        self.tx.db.execute(
            "INSERT INTO documents VALUES (?1, ?2, ?3, ?4, ?5, ?6, COALESCE(?7, ?24), ?8, ?9, ?10,
                 ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19, ?20, ?21, ?22, ?23, ?24, ?1, 0, 0)
             ON CONFLICT (url, provider, mime) DO UPDATE SET
                 position = ?1, blob = ?6, changed_at = COALESCE(?7, documents.changed_at),
                 declared = ?8, fetch_url = ?9, browse_url = ?10, subtype = ?11, charset = ?12,
                 mtime = ?13, len = ?14, md5 = ?15, fetch_window = ?16, served_charset = ?17,
                 noindex = ?18, etag = ?19, last_modified = ?20, modified_at = ?21,
                 fetched_at = ?22, set_number = ?23, confirmed_at = ?24, moved = 0,
                 relabelled = CASE WHEN documents.subtype <> COALESCE(?11, '') THEN 1
                     ELSE documents.relabelled END",
            &[
                &position, &self.id, url, mime, &long_url(url), &new.blob, &changed_at,
                &new.declared, &fetch, &browse, &update.subtype, &update.charset,
                &update.fingerprint.mtime, &update.fingerprint.len, &update.fingerprint.md5,
                &update.window, &served.charset, &served.noindex,
                &served.validators.etag, &served.validators.last_modified,
                &served.modified_at, &served.fetched_at, &new.set, &new.confirmed_at,
            ],
        )?;

        self.note(Event::Committed(position, new.digests.sha256), url);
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

    fn keep_version(&mut self, old: &Stored) -> Result<()> {
        let Stored { url, mime, position, blob, served, .. } = old;
        if old.lost {
            return self.tx.release(*blob);
        }
        self.tx.db.execute(
            "INSERT INTO versions VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
            &[url, &self.id, mime, position, blob, &served.modified_at, &served.fetched_at],
        )?;
        self.drop_versions(old, OLD_VERSIONS)
    }

    /// Frees all of a document's earlier versions but the latest `kept`.
    fn drop_versions(&mut self, document: &Stored, kept: usize) -> Result<()> {
        let Stored { url, mime, .. } = document;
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
            self.tx.release(blob)?;
        }
        Ok(())
    }

    /// Leaves a tombstone at the head of the feed, and frees the bytes of every version.
    pub(super) fn remove(&mut self, document: &Stored) -> Result<()> {
        self.entomb(document.position)?;
        self.note(Event::Removed(self.tx.totals.feed_head), &document.url);
        self.counters.documents = self.counters.documents.saturating_sub(1);
        self.counters.bytes = self.counters.bytes.saturating_sub(document.digests.size);
        self.drop_versions(document, 0)?;
        self.tx.release(document.blob)
    }

    pub(crate) fn entomb(&mut self, position: u64) -> Result<()> {
        let (next, changed_at) = self.tx.next_change();
        let sql = "UPDATE documents SET position = ?2, changed_at = ?3, blob = NULL, moved = ?4
                   WHERE position = ?1";
        self.tx.db.execute(sql, &[&position, &next, &changed_at, &(self.moving == Moving::Frozen)])
    }

    /// Notes that a set listed the document, which keeps it from being swept or expiring.
    pub(super) fn confirm(&mut self, document: &Stored, set: SetNumber) -> Result<()> {
        if document.set == set { Ok(()) } else { self.renew(document, set) }
    }

    pub(super) fn renew(&mut self, document: &Stored, set: SetNumber) -> Result<()> {
        let sql = "UPDATE documents SET set_number = ?2, confirmed_at = ?3 WHERE position = ?1";
        self.tx.db.execute(sql, &[&document.position, &set, &self.tx.now])
    }
}
