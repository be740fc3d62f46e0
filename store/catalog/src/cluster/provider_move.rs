//! Moving one provider from a cache to another. Every step can be repeated.

use lcc_model::{Digests, DocumentUrl, FullSetReason, MediaType, ProviderId, Sha256};
use lcc_packs::StagedRecords;
use lcc_sql::{insert, long_url};

use crate::content::blob_writes::{acquire_blob, record_packs};
use crate::database::{Database, handles};
use crate::documents::write::Announce;
use crate::provider_tx::with_provider;
use crate::providers::full_sets::want_full_set;
use crate::queue::views::{QueueKey, QueueRow, StoredDocument, select_queued};
use crate::releases::transfer::{FileRow, copy_releases, make_way_for_releases};
use crate::transaction::Transaction;
use crate::{
    ContentHandle, Error, ExpiryHandle, MoveState, NewProvider, Provider, ProviderEditor,
    ProviderTx, ProvidersHandle, Result,
};

/// The most rows, and bytes of content, that are copied in one transaction.
const STEP: usize = 500;
const STEP_BYTES: u64 = 16 << 20;

handles! {
    /// One cache's end of a provider's move.
    pub struct TransferHandle;
}

/// Copies the bodies with these digests into the new home's packs, passing over any that are lost.
pub type StageCopies<'a, E> = &'a mut dyn FnMut(&[Sha256]) -> Result<StagedRecords, E>;

impl TransferHandle {
    pub fn set_move_state(&self, id: ProviderId, state: MoveState) -> Result<()> {
        self.0.write(|tx| set_move_state(tx, id, state))
    }

    /// Adds another cache's provider under its own id, as one that is arriving.
    pub fn admit(&self, provider: &Provider) -> Result<()> {
        let Provider { id, scope, password_hash, email, terms, quota, .. } = provider.clone();
        self.0.write(|tx| {
            // It may have lived here before.
            tx.db.execute("DELETE FROM providers WHERE id = ?1 AND closed = 2", &[&id])?;
            if Provider::read(tx.db, id)?.is_none() {
                let mut editor = ProviderEditor(tx);
                editor.add(id, &NewProvider { scope, password_hash, email, quota })?;
                editor.amend(id, |ours, _| *ours = terms)?;
                editor.set_own_limits(id, &provider.own_limits)?;
                let sql = "UPDATE providers SET connects = ?2, created_at = ?3 WHERE id = ?1";
                tx.db.execute(sql, &[&id, &provider.connects, &provider.created_at])?;
            }
            set_move_state(tx, id, MoveState::Arriving)
        })
    }

    /// Copies a frozen provider's documents, tombstones, releases, queue and unreported errors into
    /// `to`. `progress` is told how many documents are done.
    pub fn copy_provider<E: From<Error>>(
        &self,
        provider: &Provider,
        to: &Self,
        stage: StageCopies<E>,
        progress: &mut dyn FnMut(u64),
    ) -> Result<(), E> {
        let (from, to, id) = (&self.0, &to.0, provider.id);
        let copy = ProviderCopy { from, to, id };
        copy.counters_and_errors(provider)?;
        make_way_for_releases(from, to, id)?;
        copy.tombstones()?;
        copy.documents(stage, progress)?;
        copy_releases(from, to, id, || copy.release_files(stage))?;
        Ok(copy.queue()?)
    }

    /// Removes a provider that has been copied elsewhere. Its tombstones are marked as those of a
    /// move: this cache's own readers get them, and a front's do not.
    pub fn dismiss(&self, id: ProviderId) -> Result<()> {
        self.0.write(|tx| {
            if Provider::read(tx.db, id)?.is_none() {
                return Ok(());
            }
            let sql = "UPDATE documents SET moved = 1 WHERE provider = ?1 AND blob IS NULL";
            tx.db.execute(sql, &[&id])?;
            ProviderEditor(tx).close(id)
        })?;
        ExpiryHandle(self.0.clone()).remove_closed(id, &|| true)
    }
}

fn set_move_state(tx: &mut Transaction, id: ProviderId, state: MoveState) -> Result<()> {
    tx.db.execute("UPDATE providers SET moving = ?2 WHERE id = ?1", &[&id, &state])?;
    tx.touch(id)
}

/// The copying of one provider. Each method copies one kind of row.
struct ProviderCopy<'a> {
    from: &'a Database,
    to: &'a Database,
    id: ProviderId,
}

impl ProviderCopy<'_> {
    fn counters_and_errors(&self, provider: &Provider) -> Result<()> {
        let Self { from, to, id } = *self;
        let last_set: i64 = from.one("SELECT last_set FROM providers WHERE id = ?1", &[&id])?;
        let errors = ProvidersHandle(from.clone()).latest_errors(id, provider.unreported_errors)?;
        to.write(|tx| {
            if let Some(reason) = provider.full_set_wanted {
                want_full_set(tx, id, reason)?;
            }
            with_provider(tx, id, |copy| {
                // Its rows keep the numbers of their sets, which the next full set must exceed.
                copy.counters.last_set = copy.counters.last_set.max(last_set);
                let is_first_try = copy.counters.last_error == 0;
                if is_first_try {
                    errors.iter().rev().try_for_each(|past| copy.report(&past.error))?;
                }
                Ok(())
            })
        })?;
        Ok(())
    }

    /// Tombstones are copied since a reader of the front may not have seen them yet.
    fn tombstones(&self) -> Result<()> {
        let Self { from, to, id } = *self;
        let sql = "SELECT position, COALESCE(long_url, url), mime, subtype FROM documents
                   WHERE provider = ?1 AND position > ?2 AND blob IS NULL ORDER BY position LIMIT ?3";
        let mut after = 0;
        loop {
            let rows: Vec<(u64, DocumentUrl, MediaType, Option<String>)> =
                from.all(sql, &[&id, &after, &STEP])?;
            let Some((last, ..)) = rows.last() else { return Ok(()) };
            let relabelled = self.relabelled(after, *last)?;
            after = *last;
            to.write(|tx| {
                for (_, url, mime, subtype) in &rows {
                    let (position, now) = tx.next_change();
                    insert!(tx.db, documents {
                        position: position,
                        id: position,
                        provider: id,
                        url: url,
                        mime: mime,
                        long_url: long_url(url),
                        subtype: subtype,
                        changed_at: now,
                        declared: false,
                        noindex: false,
                        modified_at: now,
                        fetched_at: now,
                        set_number: 0,
                        confirmed_at: now,
                    }, "ON CONFLICT (url, provider, mime) DO UPDATE SET
                            position = excluded.position, changed_at = excluded.changed_at, moved = 0")?;
                }
                self.mark_relabelled(tx, &relabelled)
            })?;
        }
    }

    fn documents<E: From<Error>>(
        &self,
        stage: StageCopies<E>,
        progress: &mut dyn FnMut(u64),
    ) -> Result<(), E> {
        let Self { from, to, id } = *self;
        let (mut after, mut done) = (0, 0);
        loop {
            let mut documents = from.read(|db| StoredDocument::after(db, id, after, STEP))?;
            cut_to_one_step(&mut documents, |document| document.digests.size);
            let Some(last) = documents.last() else { return Ok(()) };
            let relabelled = self.relabelled(after, last.position)?;
            after = last.position;
            let digests: Vec<_> =
                documents.iter().map(|document| document.digests.sha256).collect();
            let staged = stage(&digests)?;
            to.write(|tx| {
                record_packs(tx, &staged)?;
                with_provider(tx, id, |copy| {
                    documents.iter().try_for_each(|document| copy.adopt(document, &staged))
                })?;
                self.mark_relabelled(tx, &relabelled)
            })?;
            done += documents.len() as u64;
            progress(done);
        }
    }

    fn release_files<E: From<Error>>(&self, stage: StageCopies<E>) -> Result<(), E> {
        let Self { from, to, id } = *self;
        let (theirs, mut after) = (ContentHandle(to.clone()), 0);
        loop {
            let mut files = from.read(|db| FileRow::after(db, id, after, STEP))?;
            cut_to_one_step(&mut files, |file| file.digests.map_or(0, |digests| digests.size));
            let Some(last) = files.last() else { return Ok(()) };
            after = last.position;
            let mut lacking = Vec::new();
            for Digests { sha256, .. } in files.iter().filter_map(|file| file.digests) {
                if theirs.held_blob(&sha256, None)?.is_none_or(|blob| blob.location.is_none()) {
                    lacking.push(sha256);
                }
            }
            let staged = stage(&lacking)?;
            to.write(|tx| {
                record_packs(tx, &staged)?;
                files.iter().try_for_each(|file| file.adopt(tx, id, &staged))
            })?;
        }
    }

    fn queue(&self) -> Result<()> {
        let Self { from, to, id } = *self;
        let sql = select_queued!(
            "WHERE q.provider = ?1 AND (q.lane, q.due, q.place) > (?2, ?3, ?4)
             ORDER BY q.lane, q.due, q.place LIMIT ?5"
        );
        let mut after = QueueKey::default();
        loop {
            let rows: Vec<QueueRow> =
                from.all(sql, &[&id, &after.lane, &after.due, &after.place, &STEP])?;
            let Some(last) = rows.last() else { return Ok(()) };
            after = last.key;
            to.write(|tx| {
                with_provider(tx, id, |copy| rows.iter().try_for_each(|row| copy.adopt_queued(row)))
            })?;
        }
    }

    /// The keys of the documents in a range of positions that once had another subtype. A reader of
    /// the front may have yet to learn that.
    fn relabelled(&self, after: u64, through: u64) -> Result<Vec<(String, String)>> {
        let sql = "SELECT url, mime FROM documents
                   WHERE provider = ?1 AND position > ?2 AND position <= ?3 AND relabelled = 1";
        self.from.all(sql, &[&self.id, &after, &through])
    }

    fn mark_relabelled(&self, tx: &Transaction, keys: &[(String, String)]) -> Result<()> {
        let sql =
            "UPDATE documents SET relabelled = 1 WHERE url = ?1 AND provider = ?2 AND mime = ?3";
        keys.iter().try_for_each(|(url, mime)| tx.db.execute(sql, &[url, &self.id, mime]))?;
        Ok(())
    }
}

/// Drops the rows after the one whose content takes the step beyond [`STEP_BYTES`].
fn cut_to_one_step<T>(rows: &mut Vec<T>, size: impl Fn(&T) -> u64) {
    let mut bytes = 0;
    let last = rows.iter().position(|row| {
        bytes += size(row);
        bytes > STEP_BYTES
    });
    rows.truncate(last.map_or(usize::MAX, |last| last + 1));
}

impl ProviderTx<'_, '_> {
    fn adopt(&mut self, document: &StoredDocument, staged: &StagedRecords) -> Result<()> {
        let here = StoredDocument::of(self.tx.db, self.id, &document.url)?;
        match acquire_blob(self.tx, &document.digests, staged)? {
            Some(blob) => self.put(
                here.iter().find(|old| old.mime == document.mime),
                &StoredDocument { blob, ..document.clone() },
                Announce::IfChanged,
            ),
            // Its repair is in the queue, and is copied with it.
            None if document.lost => want_full_set(self.tx, self.id, FullSetReason::CacheCrash),
            None => Err(Error::Front(format!(
                "the content of {} was not copied; run the move again",
                document.url
            ))),
        }
    }

    fn adopt_queued(&mut self, row: &QueueRow) -> Result<()> {
        let is_here =
            QueueRow::of(self.tx.db, self.id, &row.url)?.iter().any(|here| here.mime == row.mime);
        if is_here { Ok(()) } else { self.enqueue(row.clone()) }
    }
}
