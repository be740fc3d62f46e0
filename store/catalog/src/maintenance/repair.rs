//! Repairing the catalog: what can be derived is derived again, and the rest is fetched again.

use lcc_model::{DocumentUrl, FullSetReason, MediaType, ProviderId, Update, WebUrl};
use lcc_sql::{Sqlite, from_row};

use crate::content::blob_writes::{free_unused, relocate};
use crate::content::digest_index::{digests_match_blobs, rebuild_digests};
use crate::documents::live::{changes, is_live};
use crate::history::trimming::{DroppedVersion, drop_versions};
use crate::history::{has_no_version, retention::Remover};
use crate::maintenance::audit::ALTERED_RELEASES;
use crate::provider_tx::with_provider;
use crate::releases::pruning::{abandon_releases, close_releases};
use crate::texts::repair::{lose_text, rebuild_texts};
use crate::texts::settings::revisit_all_texts;
use crate::transaction::Transaction;
use crate::url_log::UrlEvent;
use crate::working_set::edit::UrlEdit;
use crate::working_set::url_state::{QueueKey, QueueRow, UrlId, View};
use crate::{Blob, ExpiryHandle, MaintenanceHandle, ProviderTx, Result, SetNumber};

/// Statements that make the derived columns agree with the rows that they count.
const RECOUNT: [&str; 14] = [
    "DELETE FROM release_files WHERE blob IS NOT NULL
         AND NOT EXISTS (SELECT 1 FROM blobs WHERE id = release_files.blob)",
    "DELETE FROM history WHERE NOT EXISTS (SELECT 1 FROM blobs WHERE id = history.blob)
         OR NOT EXISTS (SELECT 1 FROM document_versions WHERE id = history.version)
         OR NOT EXISTS (SELECT 1 FROM heads WHERE id = history.document
                        AND (version IS NOT NULL OR kept_until IS NOT NULL))",
    concat!("DELETE FROM editions WHERE", has_no_version!("editions")),
    "UPDATE editions SET blob = NULL, is_pending = 1
     WHERE blob IS NOT NULL AND NOT EXISTS (SELECT 1 FROM blobs WHERE id = editions.blob)",
    "DELETE FROM document_versions WHERE NOT EXISTS (
         SELECT 1 FROM heads WHERE id = document_versions.document AND version = document_versions.id)
     AND NOT EXISTS (SELECT 1 FROM history
         WHERE document = document_versions.document AND number = document_versions.number)",
    "DELETE FROM urls WHERE NOT EXISTS (SELECT 1 FROM heads WHERE url_id = urls.id)
         AND NOT EXISTS (SELECT 1 FROM queue_rows WHERE provider = urls.provider AND url_id = urls.id)",
    "UPDATE providers SET history_bytes = (
         SELECT COALESCE(SUM(size), 0) FROM history WHERE provider = providers.id)",
    "INSERT INTO feed (position, document, provider, mime, changed_at, is_removal, moved, relabelled)
     SELECT h.position, h.id, u.provider, h.mime,
         COALESCE((SELECT changed_at FROM feed WHERE position < h.position ORDER BY position DESC LIMIT 1), 0),
         CASE WHEN h.version IS NULL THEN 1 ELSE 0 END, 0, 0
     FROM heads h JOIN urls u ON u.id = h.url_id
     WHERE NOT EXISTS (SELECT 1 FROM feed WHERE position = h.position)",
    "DELETE FROM garbage WHERE EXISTS (SELECT 1 FROM holders h WHERE h.blob = garbage.blob)
         OR NOT EXISTS (SELECT 1 FROM blobs WHERE id = garbage.blob)",
    "INSERT INTO garbage (blob, freed_position) SELECT id, 0 FROM blobs b
     WHERE NOT EXISTS (SELECT 1 FROM holders h WHERE h.blob = b.id) ON CONFLICT DO NOTHING",
    "INSERT INTO packs (id, size, live) SELECT pack, MAX(pack_offset + stored_size), 0 FROM blobs
     WHERE pack IS NOT NULL GROUP BY pack ON CONFLICT DO NOTHING",
    "UPDATE packs SET live = (SELECT COALESCE(SUM(stored_size), 0) FROM blobs WHERE pack = packs.id)",
    "UPDATE lanes SET waiting = (
         SELECT COUNT(*) FROM queue_rows q WHERE q.provider = lanes.provider AND q.lane = lanes.lane)",
    "UPDATE providers SET
         (documents, bytes) = (SELECT COUNT(b.id), COALESCE(SUM(b.size), 0)
             FROM feed f LEFT JOIN heads h ON h.id = f.document
                 LEFT JOIN document_versions v ON v.id = h.version LEFT JOIN blobs b ON b.id = v.blob
             WHERE f.provider = providers.id AND COALESCE(h.position, 0) = f.position),
         (waiting, arriving) = (SELECT COUNT(*), COALESCE(SUM(q.arriving), 0)
             FROM queue_rows q WHERE q.provider = providers.id),
         last_place = (SELECT COALESCE(MAX(place), providers.last_place) FROM queue_rows q
             WHERE q.provider = providers.id AND place > providers.last_place)",
];

/// What a repair could not keep.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Losses {
    /// Documents that had no content left, and were queued again.
    pub queued: u64,
    /// Earlier versions, which cannot be fetched again.
    pub versions: u64,
}

impl MaintenanceHandle {
    /// Rebuilds the indexes, the lanes, the garbage list and the counters.
    pub fn rebuild(&self) -> Result<Losses> {
        self.0.on_sqlite(Sqlite::rebuild_indexes)?;
        if !self.0.snapshot(digests_match_blobs)? {
            self.0.write(|tx| rebuild_digests(tx.db))?;
        }
        let providers = self.provider_ids()?;
        let losses = self.0.write(|tx| {
            let sql = "SELECT COALESCE((SELECT MAX(position) FROM heads), 0),
                              COALESCE((SELECT MAX(position) FROM feed), 0),
                              COALESCE((SELECT MAX(id) FROM urls), 0)";
            let (last_head, last_change, last_url): (u64, u64, u64) = tx.db.one(sql, &[])?;
            tx.totals.feed_head = tx.totals.feed_head.max(last_head).max(last_change);
            tx.totals.last_url = tx.totals.last_url.max(last_url);
            let count_versions = "SELECT COUNT(*) FROM history";
            let versions_before: u64 = tx.db.one(count_versions, &[])?;
            forget_nameless(tx)?;
            rebuild_texts(tx)?;
            recount(tx)?;
            let mut queued = 0;
            for provider in providers {
                if tx.db.one(ALTERED_RELEASES, &[&provider])? {
                    abandon_releases(tx, provider)?;
                }
                with_provider(tx, provider, |rows| rows.requeue_strays())?;
                queued +=
                    with_provider(tx, provider, |rows| rows.requeue_unindexed())?.unwrap_or(0);
            }
            recount(tx)?;
            revisit_all_texts(tx.db)?;
            let versions = versions_before.saturating_sub(tx.db.one(count_versions, &[])?);
            Ok(Losses { queued, versions })
        })?;
        self.remove_ownerless()?;
        Ok(losses)
    }

    /// Removes what a removed provider still has, with tombstones for its readers.
    fn remove_ownerless(&self) -> Result<()> {
        self.0.write(|tx| {
            let sql = "SELECT id FROM providers WHERE closed = 2 AND documents + waiting > 0";
            for id in tx.db.all::<ProviderId>(sql, &[])? {
                close_releases(tx, id)?;
                tx.db.execute("DELETE FROM tracks WHERE provider = ?1", &[&id])?;
                tx.db
                    .execute("UPDATE providers SET closed = 1, moving = 0 WHERE id = ?1", &[&id])?;
            }
            Ok(())
        })?;
        ExpiryHandle(self.0.clone()).remove_closed_providers(&|| true)
    }

    /// Has the Markdown made that could not be while some bodies were damaged.
    pub fn revisit_texts(&self) -> Result<()> {
        self.0.write(|tx| revisit_all_texts(tx.db))
    }

    /// Marks the bytes of these blobs as lost, and queues every document that holds one.
    pub fn mark_lost(&self, blobs: &[Blob]) -> Result<Losses> {
        self.0.write(|tx| {
            let mut losses = Losses::default();
            blobs.iter().try_for_each(|blob| lose(tx, blob, &mut losses))?;
            Ok(losses)
        })
    }
}

/// Makes every counter agree with the rows that it counts.
fn recount(tx: &mut Transaction) -> Result<()> {
    for sql in RECOUNT {
        tx.db.execute(sql, &[])?;
    }
    tx.db.execute("DELETE FROM lanes WHERE waiting = 0", &[])?;
    let totals = &mut tx.totals;
    let sum = |column, table| {
        tx.db.one(&format!("SELECT CAST(COALESCE(SUM({column}), 0) AS BIGINT) FROM {table}"), &[])
    };
    (totals.documents, totals.bytes) = (sum("documents", "providers")?, sum("bytes", "providers")?);
    (totals.waiting, totals.stored_bytes) = (sum("waiting", "providers")?, sum("size", "packs")?);
    totals.providers = tx.db.one("SELECT COUNT(*) FROM providers WHERE closed = 0", &[])?;
    Ok(())
}

/// Deletes the documents and the rows of the queue whose URL is lost. Nothing says what they were,
/// so every provider is asked for a full set, and every cursor expires.
fn forget_nameless(tx: &mut Transaction) -> Result<()> {
    let is_nameless = "NOT EXISTS (SELECT 1 FROM urls WHERE urls.id = url_id)";
    let documents = tx.db.count(&format!("DELETE FROM heads WHERE {is_nameless}"), &[])?;
    let rows = tx.db.count(&format!("DELETE FROM queue_rows WHERE {is_nameless}"), &[])?;
    if documents > 0 {
        tx.totals.feed_head += 1;
        tx.totals.purged_through = tx.totals.feed_head;
    }
    if documents + rows > 0 {
        let sql = "UPDATE providers SET full_set_wanted = ?1 WHERE closed = 0";
        tx.db.execute(sql, &[&FullSetReason::CacheCrash])?;
    }
    Ok(())
}

/// Marks a blob's bytes as lost, drops the earlier versions that had them, and queues every document
/// that has them now.
fn lose(tx: &mut Transaction, blob: &Blob, losses: &mut Losses) -> Result<()> {
    let is_marked = !relocate(tx, &[(*blob, None)])?.is_empty();
    if !is_marked {
        return Ok(());
    }
    let sql = "SELECT v.provider, v.id, v.document, v.number FROM document_versions v
               WHERE blob = ?1 AND id <> COALESCE((SELECT version FROM heads WHERE id = v.document), 0)";
    for (provider, version, document, number) in
        tx.db.all::<(ProviderId, u64, u64, u64)>(sql, &[&blob.id])?
    {
        losses.versions += 1;
        tx.db.execute(
            "DELETE FROM history WHERE document = ?1 AND number = ?2",
            &[&document, &number],
        )?;
        let sql = "UPDATE providers SET history_bytes = history_bytes - ?2 WHERE id = ?1";
        tx.db.execute(sql, &[&provider, &blob.digests.size])?;
        drop_versions(
            tx,
            &[DroppedVersion {
                id: version,
                document,
                number,
                blob: blob.id,
                may_have_edition: true,
            }],
        )?;
    }
    lose_text(tx, blob.id)?;
    free_unused(tx, [blob.id])?;
    let sql =
        "SELECT provider, (SELECT url_id FROM heads WHERE id = v.document) FROM document_versions v
               WHERE blob = ?1";
    let holders: Vec<(ProviderId, UrlId)> = tx.db.all(sql, &[&blob.id])?;
    for (provider, url_id) in &holders {
        with_provider(tx, *provider, |rows| rows.edit_ids([*url_id], |edit| edit.refetch(blob)))?;
    }
    losses.queued += holders.len() as u64;
    Ok(())
}

impl UrlEdit<'_> {
    /// Queues the documents whose bytes are lost, or marks their rows in the queue as repairs.
    fn refetch(&mut self, blob: &Blob) {
        self.provider.want_full_set(FullSetReason::CacheCrash);
        for View { stored, pending } in self.state.views() {
            match (stored.filter(|it| it.version.blob == blob.id), pending) {
                (Some(_), Some(row)) => {
                    self.merge(&row, QueueRow { repair: true, ..row.clone() }, row.set)
                }
                (Some(document), None) => {
                    self.enqueue_new(self.revisit_row(&document, document.head.set))
                }
                (None, _) => {}
            }
        }
    }
}

/// A document whose version or blob is gone from the catalog.
struct Orphan {
    url: DocumentUrl,
    mime: MediaType,
    fetch: Option<WebUrl>,
    declared: bool,
    set: SetNumber,
}

from_row!(Orphan { url, mime, fetch: fetch_url, declared, set: set_number });

impl ProviderTx<'_, '_> {
    /// Sends to the back the rows that have no lane, or share their place with another.
    fn requeue_strays(&mut self) -> Result<()> {
        let sql = "SELECT url_id, mime FROM queue_rows q WHERE provider = ?1 AND (
                       NOT EXISTS (SELECT 1 FROM lanes l WHERE l.provider = ?1 AND l.lane = q.lane)
                       OR place IN (SELECT place FROM queue_rows WHERE provider = ?1
                                    GROUP BY place HAVING COUNT(*) > 1))
                   ORDER BY place";
        let strays: Vec<(UrlId, String)> = self.tx.db.all(sql, &[&self.id])?;
        let indexes = self.set.load_ids(self.tx.db, strays.iter().map(|(id, _)| *id))?;
        // All out first: a lost lane's number may be given to a new one.
        let mut rows = Vec::new();
        for (index, mime) in strays.iter().filter_map(|(id, mime)| Some((*indexes.get(id)?, mime)))
        {
            let mut edit = self.set.edit(index);
            let is_it = |row: &&QueueRow| row.mime.as_ref().map_or("", MediaType::as_str) == mime;
            if let Some(row) = edit.state.rows.iter().find(is_it).cloned() {
                edit.dequeue(&row);
                rows.push((index, row));
            }
        }
        for (index, row) in rows {
            let mut edit = self.set.edit(index);
            let key = QueueKey { place: edit.provider.counters.last_place + 1, ..row.key };
            edit.enqueue(QueueRow { key, ..row });
        }
        self.set.write_urls(self.tx)
    }

    /// Removes the documents that have lost even their hash, and queues them as new ones. Returns
    /// how many.
    fn requeue_unindexed(&mut self) -> Result<u64> {
        let sql = concat!(
            "SELECT COALESCE(u.long_url, u.url) AS url, h.mime, v.fetch_url,
                    COALESCE(v.declared, 0) AS declared, h.set_number FROM",
            changes!(),
            "WHERE f.provider = ?1 AND f.is_removal = 0 AND",
            is_live!(),
            "AND (SELECT id FROM blobs WHERE id = v.blob) IS NULL"
        );
        let orphans: Vec<Orphan> = self.tx.db.all(sql, &[&self.id])?;
        self.edit_urls(
            &orphans,
            |orphan| &orphan.url,
            |edit, Orphan { url, mime, fetch, declared, set }| {
                // Without its bytes it was loaded as a tombstone, which the feed has yet to be told.
                let subtype = edit
                    .state
                    .tombstones
                    .iter()
                    .find(|it| it.mime == *mime)
                    .and_then(|it| it.subtype.clone());
                edit.write_tombstone(None, mime, &subtype, edit.versions_after(Remover::Mishap));
                let cause = "the catalog has lost its content".into();
                edit.note(UrlEvent::RemovedBecause(edit.effects.feed_head, cause));
                let mime = declared.then(|| mime.clone());
                let is_queued = edit.state.rows.iter().any(|row| row.mime == mime);
                if let Some(fetch) = fetch.clone().or(url.web()).filter(|_| !is_queued) {
                    let row =
                        edit.new_row(*set, mime, Update { browse: url.web(), ..Update::of(fetch) });
                    edit.enqueue_new(QueueRow { arriving: true, ..row });
                }
                edit.provider.want_full_set(FullSetReason::CacheCrash);
            },
        )?;
        Ok(orphans.len() as u64)
    }
}
