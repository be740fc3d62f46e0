//! Repairing the catalog: what can be derived is derived again, and the rest is fetched again.

use lcc_model::{DocumentUrl, FullSetReason, MediaType, ProviderId, Update, WebUrl};
use lcc_sql::{Sqlite, from_row};

use crate::content::blob_writes::{free_if_unused, relocate};
use crate::content::digest_index::{digests_match_blobs, rebuild_digests};
use crate::maintenance::audit::ALTERED_RELEASES;
use crate::provider_tx::with_provider;
use crate::providers::full_sets::want_full_set;
use crate::queue::views::{QueueKey, QueueRow, StoredDocument, select_queued, select_stored};
use crate::releases::pruning::abandon_releases;
use crate::transaction::Transaction;
use crate::{Blob, MaintenanceHandle, ProviderTx, Result, SetNumber};

/// Statements that make the derived columns agree with the rows that they count.
const RECOUNT: [&str; 8] = [
    "DELETE FROM release_files WHERE blob IS NOT NULL
         AND NOT EXISTS (SELECT 1 FROM blobs WHERE id = release_files.blob)",
    "DELETE FROM versions WHERE NOT EXISTS (SELECT 1 FROM blobs WHERE id = versions.blob)",
    "DELETE FROM garbage WHERE EXISTS (SELECT 1 FROM holders h WHERE h.blob = garbage.blob)
         OR NOT EXISTS (SELECT 1 FROM blobs WHERE id = garbage.blob)",
    "INSERT INTO garbage (blob, freed_position) SELECT id, 0 FROM blobs b
     WHERE NOT EXISTS (SELECT 1 FROM holders h WHERE h.blob = b.id) ON CONFLICT DO NOTHING",
    "INSERT INTO packs (id, size, live) SELECT pack, MAX(pack_offset + stored_size), 0 FROM blobs
     WHERE pack IS NOT NULL GROUP BY pack ON CONFLICT DO NOTHING",
    "UPDATE packs SET live = (SELECT COALESCE(SUM(stored_size), 0) FROM blobs WHERE pack = packs.id)",
    "UPDATE lanes SET waiting = (
         SELECT COUNT(*) FROM queue q WHERE q.provider = lanes.provider AND q.lane = lanes.lane)",
    "UPDATE providers SET
         (documents, bytes) = (SELECT COUNT(*), COALESCE(SUM(b.size), 0)
             FROM documents d JOIN blobs b ON b.id = d.blob WHERE d.provider = providers.id),
         (waiting, arriving) = (SELECT COUNT(*), COALESCE(SUM(q.arriving), 0)
             FROM queue q WHERE q.provider = providers.id),
         last_place = (SELECT COALESCE(MAX(place), providers.last_place) FROM queue q
             WHERE q.provider = providers.id AND place > providers.last_place)",
];

impl MaintenanceHandle {
    /// Rebuilds the indexes, the lanes, the garbage list and the counters.
    /// Returns the number of documents that had no content left, and were queued again.
    pub fn rebuild(&self) -> Result<u64> {
        self.0.on_sqlite(Sqlite::rebuild_indexes)?;
        if !self.0.snapshot(digests_match_blobs)? {
            self.0.write(|tx| rebuild_digests(tx.db))?;
        }
        let providers = self.provider_ids()?;
        self.0.write(|tx| {
            let last: Option<u64> = tx.db.one("SELECT MAX(position) FROM documents", &[])?;
            tx.totals.feed_head = tx.totals.feed_head.max(last.unwrap_or(0));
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
            Ok(queued)
        })
    }

    /// Marks the bytes of these blobs as lost, and queues every document that holds one. Returns how
    /// many documents that is.
    pub fn mark_lost(&self, blobs: &[Blob]) -> Result<u64> {
        self.0.write(|tx| blobs.iter().map(|blob| lose(tx, blob)).sum())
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

/// Marks a blob's bytes as lost, and queues every document that holds it. Returns how many.
fn lose(tx: &mut Transaction, blob: &Blob) -> Result<u64> {
    let is_marked = relocate(tx, blob, None)?;
    if !is_marked {
        return Ok(0);
    }
    tx.db.execute("DELETE FROM versions WHERE blob = ?1", &[&blob.id])?;
    free_if_unused(tx, blob.id)?;
    let sql = "SELECT provider, position FROM documents WHERE blob = ?1";
    let holders: Vec<(ProviderId, u64)> = tx.db.all(sql, &[&blob.id])?;
    for (provider, position) in &holders {
        let document = tx.db.one(select_stored!("WHERE d.position = ?1"), &[position])?;
        with_provider(tx, *provider, |rows| rows.refetch(&document))?;
        want_full_set(tx, *provider, FullSetReason::CacheCrash)?;
    }
    Ok(holders.len() as u64)
}

impl ProviderTx<'_, '_> {
    /// Queues a document whose bytes are lost, or marks its row in the queue as a repair.
    fn refetch(&mut self, document: &StoredDocument) -> Result<()> {
        let rows = QueueRow::of(self.tx.db, self.id, &document.url)?;
        match rows.iter().find(|row| document.answers_to(row.mime.as_ref())) {
            Some(row) => self.merge(row, QueueRow { repair: true, ..row.clone() }, row.set),
            None => self.revisit(document, document.set),
        }
    }

    /// Sends to the back the rows that have no lane, or share their place with another.
    fn requeue_strays(&mut self) -> Result<()> {
        let strays: Vec<QueueRow> = self.tx.db.all(
            select_queued!(
                "WHERE q.provider = ?1 AND (l.lane IS NULL OR q.place IN (
                     SELECT place FROM queue WHERE provider = ?1 GROUP BY place HAVING COUNT(*) > 1))
                 ORDER BY q.place"
            ),
            &[&self.id],
        )?;
        // All out first: a lost lane's number may be given to a new one.
        strays.iter().try_for_each(|row| self.dequeue(row))?;
        for row in strays {
            let key = QueueKey { place: self.counters.last_place + 1, ..row.key };
            self.enqueue(QueueRow { key, ..row })?;
        }
        Ok(())
    }

    /// Removes the documents whose blob is gone from the index, and queues them as new ones: they
    /// have lost even their hash. Returns how many.
    fn requeue_unindexed(&mut self) -> Result<u64> {
        let orphans: Vec<Orphan> = self.tx.db.all(
            "SELECT position, COALESCE(long_url, url) AS url, fetch_url,
                    CASE WHEN declared = 1 THEN mime END AS declared_mime, set_number
             FROM documents d WHERE provider = ?1 AND blob IS NOT NULL
                 AND NOT EXISTS (SELECT 1 FROM blobs WHERE id = d.blob)",
            &[&self.id],
        )?;
        for Orphan { position, url, fetch, mime, set } in &orphans {
            self.write_tombstone(*position)?;
            let queued =
                QueueRow::of(self.tx.db, self.id, url)?.iter().any(|row| row.mime == *mime);
            if let Some(fetch) = fetch.clone().or(url.web()).filter(|_| !queued) {
                let update = Update { browse: url.web(), ..Update::of(fetch) };
                self.enqueue_new(self.new_row(*set, url, mime.clone(), update, true))?;
            }
            want_full_set(self.tx, self.id, FullSetReason::CacheCrash)?;
        }
        Ok(orphans.len() as u64)
    }
}

/// A document whose blob is gone from the index.
struct Orphan {
    position: u64,
    url: DocumentUrl,
    fetch: Option<WebUrl>,
    mime: Option<MediaType>,
    set: SetNumber,
}

from_row!(Orphan { position, url, fetch: fetch_url, mime: declared_mime, set: set_number });
