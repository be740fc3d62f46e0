use std::collections::BTreeMap;

use jiff::Timestamp;
use lcc_model::ProviderId;

use super::{FreeCounter, PackId, journal::Journal};
use crate::Result;
use crate::sql::{Db, from_row};

/// A write in progress. Only one runs at a time, so feed positions commit in order.
pub struct Transaction<'a> {
    pub(crate) db: &'a Db,
    pub(crate) totals: Totals,
    pub(super) frees: &'a FreeCounter,
    pub(crate) now: Timestamp,
    /// By how much the live bytes of each pack have changed.
    pub(super) live_bytes: BTreeMap<PackId, i64>,
    /// Staged packs that compaction took for leftovers before this commit came.
    pub(super) deleted_packs: Vec<PackId>,
    pub(super) journal: Journal,
}

/// The one row of the `cache` table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Totals {
    pub epoch: i64,
    pub feed_head: u64,
    pub changed_at: Timestamp,
    pub purged_through: u64,
    pub revision: u64,
    pub last_provider: i64,
    pub last_blob: i64,
    pub providers: u64,
    pub documents: u64,
    pub bytes: u64,
    pub waiting: u64,
    pub stored_bytes: u64,
    pub plans: u64,
}

from_row!(Totals {
    epoch,
    feed_head,
    changed_at,
    purged_through,
    revision,
    last_provider,
    last_blob,
    providers,
    documents,
    bytes,
    waiting,
    stored_bytes,
    plans,
});

impl Totals {
    pub fn read(db: &Db) -> Result<Self> {
        db.one(
            "SELECT epoch, feed_head, changed_at, purged_through, revision, last_provider,
                    last_blob, providers, documents, bytes, waiting, stored_bytes, plans
             FROM cache",
            &[],
        )
    }

    #[rustfmt::skip]
    fn write(&self, db: &Db) -> Result<()> {
        db.execute(
            "UPDATE cache SET epoch = ?1, feed_head = ?2, changed_at = ?3, purged_through = ?4,
                 revision = ?5, last_provider = ?6, last_blob = ?7, providers = ?8,
                 documents = ?9, bytes = ?10, waiting = ?11, stored_bytes = ?12, plans = ?13",
            &[
                &self.epoch, &self.feed_head, &self.changed_at, &self.purged_through,
                &self.revision, &self.last_provider, &self.last_blob, &self.providers,
                &self.documents, &self.bytes, &self.waiting, &self.stored_bytes,
                &self.plans,
            ],
        )
    }
}

impl<'a> Transaction<'a> {
    /// Returns the result of `work`, the totals after it, and what to log once it has committed.
    pub(super) fn run<T>(
        db: &'a Db,
        frees: &'a FreeCounter,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Totals, Journal)> {
        let before = Totals::read(db)?;
        let mut transaction = Self {
            db,
            frees,
            totals: before.clone(),
            now: db.now()?,
            live_bytes: BTreeMap::new(),
            deleted_packs: Vec::new(),
            journal: Journal::default(),
        };
        let value = work(&mut transaction)?;
        transaction.save_live_bytes()?;
        if transaction.totals != before {
            transaction.totals.write(db)?;
            db.postgres().map(|db| db.notify()).transpose()?;
        }
        Ok((value, transaction.totals, transaction.journal))
    }

    /// URLs in the whole queue.
    pub fn waiting(&self) -> u64 {
        self.totals.waiting
    }

    /// The position and time of a new change. Times never go back, so they can be searched.
    pub(super) fn next_change(&mut self) -> (u64, Timestamp) {
        self.totals.feed_head += 1;
        self.totals.changed_at = self.totals.changed_at.max(self.now);
        (self.totals.feed_head, self.totals.changed_at)
    }

    /// Makes the scheduler read this provider's terms and queue again, in whichever process it runs.
    pub(crate) fn touch(&mut self, provider: ProviderId) -> Result<()> {
        self.totals.revision += 1;
        let sql = "UPDATE providers SET revision = ?2 WHERE id = ?1";
        self.db.execute(sql, &[&provider, &self.totals.revision])
    }
}
