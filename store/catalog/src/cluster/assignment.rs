//! Sharing the providers out among the queue managers.
//!
//! A manager *holds* providers under the number of its [`Lease`], and only their holder fetches for
//! them. When the lease ends, all of them are free again.

use lcc_model::ProviderId;
use lcc_sql::{Db, from_row};

use crate::cluster::lease::end_lease;
use crate::database::handles;
use crate::{Lease, LeaseKind, Result};

handles! {
    /// Assigns providers to queue managers.
    pub struct AssignmentHandle;
}

/// How the providers that have work are spread.
struct Spread {
    managers: u64,
    with_work: u64,
    unassigned: u64,
    own: u64,
}

from_row!(Spread { managers, with_work, unassigned, own });

impl Spread {
    fn read(db: &Db, manager: Lease) -> Result<Self> {
        Ok(db.one(
            "SELECT (SELECT COUNT(*) FROM leases WHERE kind = 'manager') AS managers,
                    COUNT(*) AS with_work, COUNT(*) - COUNT(holder) AS unassigned,
                    COUNT(CASE WHEN holder = ?1 AND yielding = 0 THEN 1 END) AS own
             FROM providers WHERE waiting > 0",
            &[&manager],
        )?)
    }

    /// How many to take, and how many to give up. The shares add up to all the work.
    fn correction(&self) -> (u64, u64) {
        let share = self.with_work.div_ceil(self.managers.max(1));
        (share.saturating_sub(self.own).min(self.unassigned), self.own.saturating_sub(share))
    }
}

impl AssignmentHandle {
    /// Ends the leases that were not renewed in time. Returns the oldest that is left.
    pub fn end_lapsed_leases(&self) -> Result<Option<Lease>> {
        let lapsed = |db: &Db| -> Result<Vec<Lease>> {
            Ok(db.all(
                "SELECT number FROM leases WHERE kind = 'manager' AND expires_at <= ?1",
                &[&db.now()?],
            )?)
        };
        if !self.0.read(lapsed)?.is_empty() {
            self.0.write(|tx| {
                lapsed(tx.db)?
                    .into_iter()
                    .try_for_each(|manager| end_lease(tx, LeaseKind::QueueManager, manager))
            })?;
        }
        self.0.one("SELECT MIN(number) FROM leases WHERE kind = 'manager'", &[])
    }

    pub fn has_unassigned_work(&self) -> Result<bool> {
        let sql = "SELECT id FROM providers WHERE holder IS NULL AND waiting > 0 LIMIT 1";
        Ok(self.0.optional::<ProviderId>(sql, &[])?.is_some())
    }

    /// Gives a manager providers up to an even share, or marks those beyond it to be given up.
    pub fn balance(&self, manager: Lease) -> Result<()> {
        if self.0.read(|db| Spread::read(db, manager))?.correction() == (0, 0) {
            return Ok(());
        }
        self.0.write(|tx| {
            if !manager.lasts(tx.db, LeaseKind::QueueManager, tx.now)? {
                return Ok(());
            }
            let (take, give_up) = Spread::read(tx.db, manager)?.correction();
            tx.totals.revision += 1;
            tx.db.execute(
                "UPDATE providers SET holder = ?1, yielding = 0, revision = ?2 WHERE id IN (
                     SELECT id FROM providers WHERE holder IS NULL AND waiting > 0
                     ORDER BY priority DESC, id LIMIT ?3)",
                &[&manager, &tx.totals.revision, &take],
            )?;
            tx.db.execute(
                "UPDATE providers SET yielding = 1, revision = ?2 WHERE id IN (
                     SELECT id FROM providers WHERE holder = ?1 AND yielding = 0 AND waiting > 0
                     LIMIT ?3)",
                &[&manager, &tx.totals.revision, &give_up],
            )?;
            Ok(())
        })
    }
}
