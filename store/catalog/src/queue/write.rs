//! The transaction in which the queue manager commits sets and fetch results.

use std::collections::HashMap;

use jiff::Timestamp;
use lcc_model::{FullSetReason, ProviderId};
use lcc_packs::StagedRecords;
use lcc_sql::{Checkpoints, batch};

use crate::content::blob_writes::record_packs;
use crate::provider_tx::with_provider;
use crate::providers::full_sets::want_full_set;
use crate::transaction::Transaction;
use crate::{Lease, LeaseKind, Patience, ProviderTx, QueueHandle, Result, Spacing};

/// A queue of more URLs takes many seconds at full speed.
const LONG_QUEUE: u64 = 50_000;

/// A transaction on the queue, and on the documents that come of it.
pub struct QueueTx<'t, 'a>(pub(crate) &'t mut Transaction<'a>);

impl QueueHandle {
    /// Makes all the changes of `work` or none. They are on disk when this returns.
    pub fn write<T>(&self, work: impl FnOnce(&mut QueueTx) -> Result<T>) -> Result<T> {
        self.0.write(|tx| work(&mut QueueTx(tx)))
    }

    /// True if the last write failed, so that the next one probably will.
    pub fn is_failing(&self) -> bool {
        self.0.is_failing()
    }

    pub fn patience(&self) -> Patience {
        Patience(self.0.clone())
    }

    /// True if another write of this process waits for the one that is under way.
    pub fn is_write_waiting(&self) -> bool {
        self.0.is_write_waiting()
    }

    /// True if queue managers on other machines may be using the catalog.
    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }
}

impl<'a> QueueTx<'_, 'a> {
    /// The number of URLs in the whole queue.
    pub fn waiting(&self) -> u64 {
        self.0.totals.waiting
    }

    /// Says whether small sets are coming. While they are, and a long queue keeps the catalog busy
    /// too, it does its housekeeping in pieces that hold them up for less long.
    pub fn expect_small_sets(&self, are_coming: bool) -> Result<()> {
        let is_tight = are_coming && self.waiting() > LONG_QUEUE;
        let checkpoints = if is_tight { Checkpoints::Often } else { Checkpoints::Seldom };
        Ok(self.0.db.sqlite().map_or(Ok(()), |db| db.set_checkpoints(checkpoints))?)
    }

    /// It changes when commits may have been lost.
    pub fn epoch(&self) -> i64 {
        self.0.totals.epoch
    }

    /// Fails if the epoch is another by now, so that its caller looks again at how far it has got.
    pub fn require_epoch(&self, epoch: i64) -> Result<()> {
        if epoch == self.epoch() {
            return Ok(());
        }
        Err(lcc_sql::Error::Unavailable("another database server has taken over".into()).into())
    }

    /// Runs `work` on one provider's queue and documents. `None` if the provider is gone.
    pub fn with_provider<T>(
        &mut self,
        id: ProviderId,
        work: impl FnOnce(&mut ProviderTx<'_, 'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        with_provider(self.0, id, work)
    }

    /// Records the packs that were written for this transaction, before anything points into them.
    pub fn record_packs(&mut self, staged: &StagedRecords) -> Result<()> {
        record_packs(self.0, staged)
    }

    pub fn save_spacings(&mut self, spacings: &HashMap<ProviderId, Spacing>) -> Result<()> {
        let rows = batch!(for (id, spacing) in spacings => {
            id: id,
            rest_until: spacing.rest_until,
            paid_until: spacing.paid_until,
            crawl_delay: spacing.crawl_delay,
        });
        Ok(self.0.db.update_all("providers", rows)?)
    }

    /// Asks the provider for a full set until it sends one.
    pub fn want_full_set(&mut self, id: ProviderId, reason: FullSetReason) -> Result<()> {
        want_full_set(self.0, id, reason)
    }

    /// True if the cache has been restored from a backup, or has failed over, since `time`.
    pub fn was_restored_after(&self, time: Timestamp) -> Result<bool> {
        Ok(self.0.db.one("SELECT COUNT(*) FROM epochs WHERE ended_at > ?1", &[&time])?)
    }

    /// True if a queue manager's lease has not ended. A manager asks this before it commits
    /// anything for its providers.
    pub fn lease_lasts(&self, lease: Lease) -> Result<bool> {
        lease.lasts(self.0.db, LeaseKind::QueueManager, self.0.now)
    }

    /// Gives up a provider that a manager holds, and for which nothing is in flight.
    pub fn give_up_provider(&mut self, lease: Lease, provider: ProviderId) -> Result<()> {
        let sql = "UPDATE providers SET holder = NULL, yielding = 0 WHERE id = ?1 AND holder = ?2";
        self.0.db.execute(sql, &[&provider, &lease])?;
        self.0.touch(provider)
    }
}
