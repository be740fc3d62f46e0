//! Copying one provider from a cache to another. Every step can be repeated.

use lcc_model::{DocumentUrl, FullSetReason, MediaType, ProviderId};

use super::views::{Pending, QueueKey, Stored, select_pending};
use super::{Account, Catalog, NewProvider, Provider, Sweep, Transaction};
use crate::sql::{Column, Param, Value, long_url};
use crate::{Error, Result, Store};

/// Rows, and bytes of content, that are copied in one transaction.
pub(super) const STEP: usize = 500;
pub(super) const STEP_BYTES: u64 = 16 << 20;

/// Where a provider stands in a move. While it moves, nothing of it is fetched or expires.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Moving {
    #[default]
    No,
    /// Its new sets wait in the spool until its documents are here.
    Arriving,
    /// Its new sets are refused, and its spooled ones absorbed.
    Leaving,
    /// Nothing of it changes here any more.
    Frozen,
}

impl Moving {
    const ALL: [Self; 4] = [Self::No, Self::Arriving, Self::Leaving, Self::Frozen];

    pub fn takes_sets(self) -> bool {
        matches!(self, Self::No | Self::Arriving)
    }

    pub fn replays_sets(self) -> bool {
        matches!(self, Self::No | Self::Leaving)
    }
}

impl Param for Moving {
    fn value(&self) -> Value<'_> {
        Value::Integer(*self as i64)
    }
}

impl Column for Moving {
    fn read(value: Value) -> Option<Self> {
        Self::ALL.get(usize::read(value)?).copied()
    }
}

impl Transaction<'_> {
    pub fn set_moving(&mut self, id: ProviderId, moving: Moving) -> Result<()> {
        self.db.execute("UPDATE providers SET moving = ?2 WHERE id = ?1", &[&id, &moving])?;
        self.touch(id)
    }

    fn mark_relabelled(&mut self, id: ProviderId, keys: &[(String, String)]) -> Result<()> {
        let sql =
            "UPDATE documents SET relabelled = 1 WHERE url = ?1 AND provider = ?2 AND mime = ?3";
        keys.iter().try_for_each(|(url, mime)| self.db.execute(sql, &[url, &id, mime]))
    }

    /// Adds another cache's provider under its own id, as one that is arriving.
    pub fn admit_provider(&mut self, provider: &Provider) -> Result<()> {
        let Provider { id, scope, password_hash, email, terms, quota, .. } = provider.clone();
        // It may have lived here before.
        self.db.execute("DELETE FROM providers WHERE id = ?1 AND closed = 2", &[&id])?;
        if Provider::read(self.db, id)?.is_none() {
            self.add_provider(id, &NewProvider { scope, password_hash, email, quota })?;
            self.amend_provider(id, |ours, _| *ours = terms)?;
            self.set_own_limits(id, &provider.own_limits)?;
            let sql = "UPDATE providers SET connects = ?2, created_at = ?3 WHERE id = ?1";
            self.db.execute(sql, &[&id, &provider.connects, &provider.created_at])?;
        }
        self.set_moving(id, Moving::Arriving)
    }
}

impl Catalog {
    /// Removes a provider that has been copied elsewhere. Its tombstones are marked as those of a
    /// move: this cache's own readers get them, and a front's do not.
    pub fn dismiss_provider(&self, id: ProviderId) -> Result<()> {
        self.write(|tx| match Provider::read(tx.db, id)? {
            Some(_) => {
                tx.db.execute(
                    "UPDATE documents SET moved = 1 WHERE provider = ?1 AND blob IS NULL",
                    &[&id],
                )?;
                tx.close_provider(id)
            }
            None => Ok(()),
        })?;
        let mut sweep = Some(Sweep::default());
        while let Some(from) = sweep {
            sweep = self.dissolve(id, &from)?;
        }
        Ok(())
    }
}

impl Store {
    /// Copies a frozen provider's documents, tombstones, releases, queue and unreported errors into `to`.
    /// `progress` is told how many documents are done.
    pub fn copy_provider(
        &self,
        provider: &Provider,
        to: &Self,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let id = provider.id;
        let last_set: i64 = self
            .catalog
            .read(|db| db.one("SELECT last_set FROM providers WHERE id = ?1", &[&id]))?;
        let errors = self.catalog.latest_errors(id, provider.unreported_errors)?;
        to.catalog.write(|tx| {
            provider.full_set_wanted.map(|reason| tx.want_full_set(id, reason)).transpose()?;
            tx.account(id, |account| {
                // Its rows keep the numbers of their sets, which the next full set must exceed.
                account.counters.last_set = account.counters.last_set.max(last_set);
                let is_first_try = account.counters.last_error == 0;
                errors
                    .iter()
                    .rev()
                    .filter(|_| is_first_try)
                    .try_for_each(|past| account.report(&past.error))
            })
        })?;
        self.make_way_for_releases(id, to)?;
        self.copy_tombstones(id, to)?;
        self.copy_documents(id, to, progress)?;
        self.copy_releases(id, to)?;
        self.copy_queue(id, to)
    }

    /// A reader of the front may not have seen them here yet.
    fn copy_tombstones(&self, id: ProviderId, to: &Self) -> Result<()> {
        let sql = "SELECT position, COALESCE(long_url, url), mime, subtype FROM documents
                   WHERE provider = ?1 AND position > ?2 AND blob IS NULL ORDER BY position LIMIT ?3";
        let mut after = 0;
        loop {
            let rows: Vec<(u64, DocumentUrl, MediaType, Option<String>)> =
                self.catalog.read(|db| db.all(sql, &[&id, &after, &STEP]))?;
            let Some((last, ..)) = rows.last() else { return Ok(()) };
            let relabelled = self.relabelled(id, after, *last)?;
            after = *last;
            to.catalog.write(|tx| {
                rows.iter().try_for_each(|(_, url, mime, subtype)| {
                    let (position, now) = tx.next_change();
                    tx.db.execute(
                        "INSERT INTO documents (position, id, provider, url, mime, long_url, subtype, changed_at,
                             declared, noindex, modified_at, fetched_at, set_number, confirmed_at)
                         VALUES (?1, ?1, ?2, ?3, ?4, ?5, ?6, ?7, 0, 0, ?7, ?7, 0, ?7)
                         ON CONFLICT (url, provider, mime) DO UPDATE SET position = ?1, changed_at = ?7, moved = 0",
                        &[&position, &id, url, mime, &long_url(url), subtype, &now],
                    )
                })?;
                tx.mark_relabelled(id, &relabelled)
            })?;
        }
    }

    fn copy_documents(
        &self,
        id: ProviderId,
        to: &Self,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let (mut packer, mut after, mut done) = (to.packer(), 0, 0);
        loop {
            let (mut documents, mut bodies, mut bytes, start) = (Vec::new(), Vec::new(), 0, after);
            for document in self.catalog.read(|db| Stored::after(db, id, after, STEP))? {
                if let Some(body) = self.body(&document.digests.sha256, None)? {
                    bodies.push(to.repack_plain(body)?);
                }
                (after, bytes) = (document.position, bytes + document.digests.size);
                documents.push(document);
                if bytes > STEP_BYTES {
                    break;
                }
            }
            if documents.is_empty() {
                return Ok(());
            }
            let relabelled = self.relabelled(id, start, after)?;
            let staged = packer.stage_all(bodies.iter())?;
            to.catalog.write(|tx| {
                tx.record_packs(&staged)?;
                tx.account(id, |account| {
                    documents.iter().try_for_each(|document| account.adopt(document, &staged))
                })?;
                tx.mark_relabelled(id, &relabelled)
            })?;
            done += documents.len() as u64;
            progress(done);
        }
    }

    /// A reader of the front may have yet to learn that these have left its subtype.
    fn relabelled(
        &self,
        id: ProviderId,
        after: u64,
        through: u64,
    ) -> Result<Vec<(String, String)>> {
        let sql = "SELECT url, mime FROM documents
                   WHERE provider = ?1 AND position > ?2 AND position <= ?3 AND relabelled = 1";
        self.catalog.read(|db| db.all(sql, &[&id, &after, &through]))
    }

    fn copy_queue(&self, id: ProviderId, to: &Self) -> Result<()> {
        let sql = select_pending!(
            "WHERE q.provider = ?1 AND (q.lane, q.due, q.place) > (?2, ?3, ?4) ORDER BY q.lane, q.due, q.place LIMIT ?5"
        );
        let mut after = QueueKey::default();
        loop {
            let rows: Vec<Pending> = self
                .catalog
                .read(|db| db.all(sql, &[&id, &after.lane, &after.due, &after.place, &STEP]))?;
            let Some(last) = rows.last() else { return Ok(()) };
            after = last.key;
            to.catalog.write(|tx| {
                tx.account(id, |account| rows.iter().try_for_each(|row| account.adopt_pending(row)))
            })?;
        }
    }
}

impl Account<'_, '_> {
    fn adopt(&mut self, document: &Stored, staged: &crate::Staged) -> Result<()> {
        let here = Stored::of(self.tx.db, self.id, &document.url)?;
        match self.tx.acquire(&document.digests, staged)? {
            Some(blob) => self.put(
                here.iter().find(|old| old.mime == document.mime),
                &Stored { blob, ..document.clone() },
                false,
            ),
            // Its repair is in the queue, and is copied with it.
            None if document.lost => self.tx.want_full_set(self.id, FullSetReason::CacheCrash),
            None => Err(Error::Front(format!(
                "the content of {} was not copied; run the move again",
                document.url
            ))),
        }
    }

    fn adopt_pending(&mut self, row: &Pending) -> Result<()> {
        let is_here =
            Pending::of(self.tx.db, self.id, &row.url)?.iter().any(|here| here.mime == row.mime);
        if is_here { Ok(()) } else { self.enqueue(row.clone()) }
    }
}
