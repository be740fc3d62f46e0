//! What the *courier* reads and writes: the one process that delivers subscriptions.
//!
//! It works under a [`Lease`]. Once that has ended, nothing is handed out to it or recorded for it.

use lcc_model::{Rendition, SubscriptionId, Watched};
use lcc_sql::{Db, Mode};

use crate::subscriptions::subscription::read_watched;
use crate::transaction::ROWS_PER_STEP;
use crate::{
    Cursors, DeliveryProgress, Lease, LeaseKind, Result, Subscription, SubscriptionsHandle,
};

/// The confirmed subscriptions, with what each one watches.
pub struct ActiveSubscriptions {
    /// Rises whenever a subscription begins or ends.
    pub revision: u64,
    pub entries: Vec<(SubscriptionId, Watched)>,
}

impl SubscriptionsHandle {
    /// Those to one feed. `None` if they are still at the revision that is `known`.
    pub fn active(
        &self,
        rendition: Rendition,
        known: Option<u64>,
    ) -> Result<Option<ActiveSubscriptions>> {
        self.0.read(|db| {
            // The revision first: a list that is newer than its revision is only read again.
            let revision = db.one("SELECT revision FROM roster", &[])?;
            if known == Some(revision) {
                return Ok(None);
            }
            let sql = "SELECT id, watched, is_prefix FROM subscriptions
                       WHERE confirmed = 1 AND rendition = ?2 AND (expires_at IS NULL OR expires_at > ?1)";
            let entries =
                db.all_with(sql, &[&db.now()?, &rendition], |row| Ok((row.get("id")?, read_watched(row)?)))?;
            Ok(Some(ActiveSubscriptions { revision, entries }))
        })
    }

    /// A subscription to deliver. `None` if it or the lease has ended.
    pub fn get_under(&self, lease: Lease, id: SubscriptionId) -> Result<Option<Subscription>> {
        let lasts = self.0.read(|db| lease.lasts(db, LeaseKind::Courier, db.now()?))?;
        if lasts { self.get(id) } else { Ok(None) }
    }

    #[rustfmt::skip]
    pub fn save_progress(
        &self,
        lease: Lease,
        id: SubscriptionId,
        progress: &DeliveryProgress,
    ) -> Result<()> {
        self.write_under(lease, |db| db.execute(
            "UPDATE subscriptions SET feed_cursor = ?2, baseline = ?3, resync = ?4, due_at = ?5,
                 failures = ?6, error = ?7, delivered_at = ?8 WHERE id = ?1",
            &[
                &id, &progress.cursor, &progress.baseline, &progress.resync, &progress.due_at,
                &progress.failures, &progress.error, &progress.delivered_at,
            ],
        ))
    }

    /// True if some subscription [is outdated](Subscription::is_outdated).
    pub fn has_outdated(&self) -> Result<bool> {
        self.0.one("SELECT COUNT(*) FROM subscriptions WHERE is_outdated = 1", &[])
    }

    /// Has an outdated subscription deliver everything again.
    pub fn begin_anew(&self, lease: Lease, id: SubscriptionId) -> Result<()> {
        let sql = "UPDATE subscriptions SET feed_cursor = '', baseline = NULL, resync = 1, is_outdated = 0
                   WHERE id = ?1";
        self.write_under(lease, |db| db.execute(sql, &[&id]))
    }

    /// Moves subscriptions on to `cursor`, before which there is nothing for them.
    pub fn skip_to(&self, lease: Lease, ids: &[SubscriptionId], cursor: &Cursors) -> Result<()> {
        let sql = "UPDATE subscriptions SET feed_cursor = ?2 WHERE id = ?1";
        for ids in ids.chunks(ROWS_PER_STEP) {
            self.write_under(lease, |db| {
                ids.iter().try_for_each(|id| db.execute(sql, &[id, cursor]))
            })?;
        }
        Ok(())
    }

    /// Writes if the lease lasts. It is not synced: if a power cut undoes it, some changes are
    /// delivered again.
    fn write_under(
        &self,
        lease: Lease,
        work: impl FnOnce(&Db) -> lcc_sql::Result<()>,
    ) -> Result<()> {
        self.0.write_in(Mode::Unsynced, |tx| {
            if lease.lasts(tx.db, LeaseKind::Courier, tx.now)? {
                work(tx.db)?;
            }
            Ok(())
        })
    }
}
