//! Removing what has had its time: documents that nobody confirms, those of closed providers, old
//! tombstones, and old records.

use jiff::{SignedDuration, Timestamp};
use lcc_model::{FullSetReason, ProviderId};

use crate::database::handles;
use crate::provider_tx::with_provider;
use crate::providers::activity::forget_old_activity;
use crate::providers::full_sets::want_full_set;
use crate::queue::views::{QueueRow, StoredDocument};
use crate::releases::capture::capture_tombstones;
use crate::releases::pruning::erase_some_files;
use crate::transaction::{ROWS_PER_STEP, Transaction};
use crate::{MoveState, ProviderTx, Result, SetNumber, SweepPosition};

handles! {
    /// Removes what has expired, in steps that are short enough to hold up no other writer.
    pub struct ExpiryHandle;
}

/// A pass over one provider's documents, looking for those that have not been confirmed.
#[derive(Debug, Clone)]
pub struct ExpiryPass {
    provider: ProviderId,
    /// True if the provider only pings. It cannot send a full set, so its documents are fetched
    /// again.
    revalidate: bool,
    warn_before: Timestamp,
    remove_before: Timestamp,
    after: u64,
    /// The earliest confirmation among the documents that stay.
    floor: Option<Timestamp>,
}

impl ExpiryHandle {
    /// A pass for each provider that may have documents confirmed before these times.
    pub fn passes(
        &self,
        warn_before: Timestamp,
        remove_before: Timestamp,
    ) -> Result<Vec<ExpiryPass>> {
        let due: Vec<(ProviderId, Option<Vec<u8>>)> = self.0.read(|db| {
            Ok(db.all(
                "SELECT id, password_hash FROM providers
                 WHERE confirmed_floor < ?2
                    OR (confirmed_floor < ?1 AND (full_set_wanted IS NULL OR password_hash IS NULL))",
                &[&warn_before, &remove_before],
            )?)
        })?;
        let pass = |(provider, password): (_, Option<_>)| ExpiryPass {
            provider,
            revalidate: password.is_none(),
            warn_before,
            remove_before,
            after: 0,
            floor: None,
        };
        Ok(due.into_iter().map(pass).collect())
    }

    /// Takes one step of a pass. Returns the rest of it, or `None` at the end.
    pub fn expire(&self, pass: &ExpiryPass) -> Result<Option<ExpiryPass>> {
        let rest = self.0.write(|tx| {
            with_provider(tx, pass.provider, |provider| provider.expire(pass.clone()))
        })?;
        Ok(rest.flatten())
    }

    /// Takes one step in purging tombstones from before `time`. Returns whether there are more.
    pub fn purge_tombstones(&self, time: Timestamp) -> Result<bool> {
        let sql = "SELECT position, changed_at FROM documents WHERE blob IS NULL ORDER BY position LIMIT ?1";
        let oldest: Vec<(u64, Timestamp)> = self.0.all(sql, &[&ROWS_PER_STEP])?;
        let old = oldest.partition_point(|(_, changed_at)| *changed_at < time);
        if let Some((through, _)) = oldest[..old].last() {
            self.0.write(|tx| {
                capture_tombstones(tx, *through)?;
                tx.totals.purged_through = tx.totals.purged_through.max(*through);
                tx.db.execute(
                    "DELETE FROM documents WHERE blob IS NULL AND position <= ?1",
                    &[through],
                )?;
                Ok(())
            })?;
        }
        Ok(old == ROWS_PER_STEP)
    }

    /// Drops unused registrations, old activity, and pauses that nothing waits for.
    pub fn forget_old_records(&self) -> Result<()> {
        self.0.write(|tx| {
            tx.db.execute("DELETE FROM registrations WHERE expires_at < ?1", &[&tx.now])?;
            let sql =
                "DELETE FROM pauses WHERE until < ?1 AND origin NOT IN (SELECT origin FROM lanes)";
            tx.db.execute(sql, &[&tx.now])?;
            let long_ago = tx.now - SignedDuration::from_hours(30 * 24);
            tx.db.execute("DELETE FROM deleted_packs WHERE deleted_at < ?1", &[&long_ago])?;
            tx.db.execute("DELETE FROM nodes WHERE reported_at < ?1", &[&long_ago])?;
            forget_old_activity(tx)
        })
    }

    /// A provider that was closed, and whose documents are still to be removed.
    pub fn next_closed_provider(&self) -> Result<Option<ProviderId>> {
        self.0.optional("SELECT id FROM providers WHERE closed = 1 LIMIT 1", &[])
    }

    /// Removes all that a closed provider has, but for its tombstones in the feed. It asks `go_on`
    /// between steps.
    pub fn remove_closed(&self, id: ProviderId, go_on: &dyn Fn() -> bool) -> Result<()> {
        let mut rest = Some(SweepPosition::default());
        while let Some(from) = rest.filter(|_| go_on()) {
            rest = self.0.write(|tx| remove_some(tx, id, from))?;
        }
        Ok(())
    }
}

impl ProviderTx<'_, '_> {
    fn expire(&mut self, mut pass: ExpiryPass) -> Result<Option<ExpiryPass>> {
        if self.moving != MoveState::No {
            return Ok(None);
        }
        let documents = StoredDocument::after(self.tx.db, self.id, pass.after, ROWS_PER_STEP)?;
        let mut wanted = None;
        for document in &documents {
            let mut confirmed_at = document.confirmed_at;
            if confirmed_at < pass.warn_before.max(pass.remove_before) {
                let rows = QueueRow::of(self.tx.db, self.id, &document.url)?;
                let queued = rows.iter().any(|row| document.answers_to(row.mime.as_ref()));
                if queued || pass.revalidate {
                    if !queued {
                        self.revisit(document, document.set)?;
                    }
                    self.renew(document, document.set)?;
                    confirmed_at = self.tx.now;
                } else if confirmed_at < pass.remove_before {
                    self.remove(document)?;
                    wanted = Some(FullSetReason::ExpiredFiles);
                    continue;
                } else {
                    wanted = wanted.max(Some(FullSetReason::OldFiles));
                }
            }
            pass.floor = Some(pass.floor.map_or(confirmed_at, |floor| floor.min(confirmed_at)));
        }
        if let Some(reason) = wanted {
            want_full_set(self.tx, self.id, reason)?;
        }

        let Some(last) = documents.get(ROWS_PER_STEP - 1) else {
            self.counters.confirmed_floor = pass.floor;
            return Ok(None);
        };
        Ok(Some(ExpiryPass { after: last.position, ..pass }))
    }
}

/// Takes one step in removing a closed provider. Returns where to go on.
fn remove_some(
    tx: &mut Transaction,
    id: ProviderId,
    from: SweepPosition,
) -> Result<Option<SweepPosition>> {
    let has_more_files = erase_some_files(tx, id)?;
    if has_more_files {
        return Ok(Some(from));
    }
    let next =
        with_provider(tx, id, |provider| provider.sweep(SetNumber(i64::MAX), &from))?.flatten();
    if next.is_none() {
        tx.db.execute("DELETE FROM errors WHERE provider = ?1", &[&id])?;
        tx.db.execute("UPDATE providers SET closed = 2 WHERE id = ?1", &[&id])?;
    }
    Ok(next)
}
