//! Putting the catalog right: what can be derived is derived again, and the rest is fetched again.

use lcc_model::{DocumentUrl, FullSetReason, MediaType, ProviderId, Update, WebUrl};

use super::audit::ALTERED_RELEASES;
use super::views::{Pending, QueueKey, Stored, select_pending, select_stored};
use super::{Account, Blob, Catalog, SetNumber, Transaction};
use crate::Result;

/// Statements that make the derived columns agree with the rows that they count.
const RECOUNT: [&str; 8] = [
    "DELETE FROM release_files WHERE blob IS NOT NULL
         AND NOT EXISTS (SELECT 1 FROM blobs WHERE id = release_files.blob)",
    "DELETE FROM versions WHERE NOT EXISTS (SELECT 1 FROM blobs WHERE id = versions.blob)",
    "DELETE FROM garbage WHERE EXISTS (SELECT 1 FROM holders h WHERE h.blob = garbage.blob)
         OR NOT EXISTS (SELECT 1 FROM blobs WHERE id = garbage.blob)",
    "INSERT INTO garbage SELECT id, 0 FROM blobs b
     WHERE NOT EXISTS (SELECT 1 FROM holders h WHERE h.blob = b.id) ON CONFLICT DO NOTHING",
    "INSERT INTO packs SELECT pack, MAX(pack_offset + stored_size), 0 FROM blobs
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

impl Catalog {
    /// Rebuilds the indexes, the lanes, the garbage list and the counters.
    /// Returns the number of documents that had no content left, and were queued again.
    pub(crate) fn mend(&self) -> Result<u64> {
        self.with_writer(|db| db.sqlite().map_or(Ok(()), |db| db.rebuild_indexes()))?;
        if !self.digests_match_blobs()? {
            self.write(|tx| tx.rebuild_digests())?;
        }
        let providers = self.provider_ids()?;
        self.write(|tx| {
            let last: Option<u64> = tx.db.one("SELECT MAX(position) FROM documents", &[])?;
            tx.totals.feed_head = tx.totals.feed_head.max(last.unwrap_or(0));
            tx.recount()?;
            let mut queued = 0;
            for provider in providers {
                if tx.db.one(ALTERED_RELEASES, &[&provider])? {
                    tx.abandon_releases(provider)?;
                }
                tx.account(provider, |account| account.mend_queue())?;
                queued += tx.account(provider, |account| account.requeue_unindexed())?.unwrap_or(0);
            }
            tx.recount()?;
            Ok(queued)
        })
    }
}

impl Transaction<'_> {
    fn recount(&mut self) -> Result<()> {
        for sql in RECOUNT {
            self.db.execute(sql, &[])?;
        }
        self.db.execute("DELETE FROM lanes WHERE waiting = 0", &[])?;
        let totals = &mut self.totals;
        let sum = |column, table| {
            self.db.one(
                &format!("SELECT CAST(COALESCE(SUM({column}), 0) AS BIGINT) FROM {table}"),
                &[],
            )
        };
        (totals.documents, totals.bytes) =
            (sum("documents", "providers")?, sum("bytes", "providers")?);
        (totals.waiting, totals.stored_bytes) =
            (sum("waiting", "providers")?, sum("size", "packs")?);
        totals.providers = self.db.one("SELECT COUNT(*) FROM providers WHERE closed = 0", &[])?;
        Ok(())
    }

    /// Marks a blob's bytes as lost, and queues every document that holds it. Returns how many.
    pub(crate) fn lose(&mut self, blob: &Blob) -> Result<u64> {
        if !self.relocate(blob, None)? {
            return Ok(0);
        }
        self.db.execute("DELETE FROM versions WHERE blob = ?1", &[&blob.id])?;
        self.release(blob.id)?;
        let sql = "SELECT provider, position FROM documents WHERE blob = ?1";
        let holders: Vec<(ProviderId, u64)> = self.db.all(sql, &[&blob.id])?;
        for (provider, position) in &holders {
            let document = self.db.one(select_stored!("WHERE d.position = ?1"), &[position])?;
            self.account(*provider, |account| account.refetch(&document))?;
            self.want_full_set(*provider, FullSetReason::CacheCrash)?;
        }
        Ok(holders.len() as u64)
    }
}

impl Account<'_, '_> {
    fn refetch(&mut self, document: &Stored) -> Result<()> {
        let rows = Pending::of(self.tx.db, self.id, &document.url)?;
        match rows.iter().find(|row| document.answers_to(row.mime.as_ref())) {
            Some(row) => self.merge(row, Pending { repair: true, ..row.clone() }, row.set),
            None => self.revisit(document, document.set),
        }
    }

    /// Sends to the back the rows that have no lane, or share their place with another.
    fn mend_queue(&mut self) -> Result<()> {
        let strays: Vec<Pending> = self.tx.db.all(
            select_pending!(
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
            self.enqueue(Pending { key, ..row })?;
        }
        Ok(())
    }

    /// A document whose blob is gone from the index has lost even its hash: it is removed and
    /// fetched as a new one.
    fn requeue_unindexed(&mut self) -> Result<u64> {
        type Orphan = (u64, DocumentUrl, Option<WebUrl>, Option<MediaType>, SetNumber);
        let orphans: Vec<Orphan> = self.tx.db.all(
            "SELECT position, COALESCE(long_url, url), fetch_url, CASE WHEN declared = 1 THEN mime END,
                    set_number
             FROM documents d WHERE provider = ?1 AND blob IS NOT NULL
                 AND NOT EXISTS (SELECT 1 FROM blobs WHERE id = d.blob)",
            &[&self.id],
        )?;
        for (position, url, fetch, mime, set) in &orphans {
            self.entomb(*position)?;
            let queued = Pending::of(self.tx.db, self.id, url)?.iter().any(|row| row.mime == *mime);
            if let Some(fetch) = fetch.clone().or(url.web()).filter(|_| !queued) {
                let update = Update { browse: url.web(), ..Update::of(fetch) };
                self.enqueue_new(self.pending(*set, url, mime.clone(), update, true))?;
            }
            self.tx.want_full_set(self.id, FullSetReason::CacheCrash)?;
        }
        Ok(orphans.len() as u64)
    }
}
