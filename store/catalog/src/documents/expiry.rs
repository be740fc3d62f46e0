//! What goes with age: documents that nobody confirms, tombstones, and records of the past.

use jiff::{SignedDuration, Timestamp};
use lcc_model::{FullSetReason, ProviderId};

use super::sweep::STEP;
use super::views::{Pending, Stored};
use super::{Account, Catalog, Moving};
use crate::Result;

/// A pass over one provider's documents, looking for those that have not been confirmed.
#[derive(Debug, Clone)]
pub struct Expiry {
    provider: ProviderId,
    /// It only pings, so it cannot send a full set.
    revalidate: bool,
    warn_before: Timestamp,
    remove_before: Timestamp,
    after: u64,
    /// The earliest confirmation among the documents that stay.
    floor: Option<Timestamp>,
}

impl Catalog {
    /// A pass for each provider that may have documents confirmed before these times.
    pub fn expiries(
        &self,
        warn_before: Timestamp,
        remove_before: Timestamp,
    ) -> Result<Vec<Expiry>> {
        let due: Vec<(ProviderId, Option<Vec<u8>>)> = self.read(|db| {
            db.all(
                "SELECT id, password_hash FROM providers
                 WHERE confirmed_floor < ?2
                    OR (confirmed_floor < ?1 AND (full_set_wanted IS NULL OR password_hash IS NULL))",
                &[&warn_before, &remove_before],
            )
        })?;
        let pass = |(provider, password): (_, Option<_>)| Expiry {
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
    pub fn expire(&self, pass: &Expiry) -> Result<Option<Expiry>> {
        let rest =
            self.write(|tx| tx.account(pass.provider, |account| account.expire(pass.clone())))?;
        Ok(rest.flatten())
    }

    /// Takes one step in purging tombstones from before `time`. Returns whether there are more.
    pub fn purge_tombstones(&self, time: Timestamp) -> Result<bool> {
        let sql = "SELECT position, changed_at FROM documents WHERE blob IS NULL ORDER BY position LIMIT ?1";
        let oldest: Vec<(u64, Timestamp)> = self.read(|db| db.all(sql, &[&STEP]))?;
        let old = oldest.partition_point(|(_, changed_at)| *changed_at < time);
        if let Some((through, _)) = oldest[..old].last() {
            self.write(|tx| {
                tx.capture_tombstones(*through)?;
                tx.totals.purged_through = tx.totals.purged_through.max(*through);
                tx.db.execute(
                    "DELETE FROM documents WHERE blob IS NULL AND position <= ?1",
                    &[through],
                )
            })?;
        }
        Ok(old == STEP)
    }

    /// Drops unused registrations, old activity, and pauses that nothing waits for.
    pub fn forget_the_past(&self) -> Result<()> {
        self.write(|tx| {
            tx.db.execute("DELETE FROM registrations WHERE expires_at < ?1", &[&tx.now])?;
            let sql =
                "DELETE FROM pauses WHERE until < ?1 AND origin NOT IN (SELECT origin FROM lanes)";
            tx.db.execute(sql, &[&tx.now])?;
            let long_ago = tx.now - SignedDuration::from_hours(30 * 24);
            tx.db.execute("DELETE FROM deleted_packs WHERE deleted_at < ?1", &[&long_ago])?;
            tx.db.execute("DELETE FROM nodes WHERE reported_at < ?1", &[&long_ago])?;
            tx.forget_old_activity()
        })
    }
}

impl Account<'_, '_> {
    fn expire(&mut self, mut pass: Expiry) -> Result<Option<Expiry>> {
        if self.moving != Moving::No {
            return Ok(None);
        }
        let documents = Stored::after(self.tx.db, self.id, pass.after, STEP)?;
        let mut wanted = None;
        for document in &documents {
            let mut confirmed_at = document.confirmed_at;
            if confirmed_at < pass.warn_before.max(pass.remove_before) {
                let rows = Pending::of(self.tx.db, self.id, &document.url)?;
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
        wanted.map(|reason| self.tx.want_full_set(self.id, reason)).transpose()?;

        let Some(last) = documents.get(STEP - 1) else {
            self.counters.confirmed_floor = pass.floor;
            return Ok(None);
        };
        Ok(Some(Expiry { after: last.position, ..pass }))
    }
}
