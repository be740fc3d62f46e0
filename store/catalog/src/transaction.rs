//! A write in progress, and what it collects until it commits.

use std::collections::BTreeMap;

use jiff::Timestamp;
use lcc_model::ProviderId;
use lcc_packs::PackId;
use lcc_sql::Db;

use crate::Result;
use crate::free_generation::FreeCounter;
use crate::totals::Totals;
use crate::url_log::UrlLog;

/// How many rows one step of a long job handles, which bounds how long other writers wait.
pub(crate) const ROWS_PER_STEP: usize = 1000;

/// A write in progress. Only one runs at a time, so feed positions commit in order.
pub(crate) struct Transaction<'a> {
    pub db: &'a Db,
    pub totals: Totals,
    pub frees: &'a FreeCounter,
    /// The database's time when the write began.
    pub now: Timestamp,
    /// By how much the live bytes of each pack have changed.
    pub live_bytes: BTreeMap<PackId, i64>,
    /// Staged packs that compaction took for leftovers before this commit came.
    pub deleted_packs: Vec<PackId>,
    pub url_log: UrlLog,
}

impl<'a> Transaction<'a> {
    /// Returns the result of `work`, the totals after it, and what to log once it has committed.
    pub fn run<T>(
        db: &'a Db,
        frees: &'a FreeCounter,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Totals, UrlLog)> {
        let before = Totals::read(db)?;
        let mut transaction = Self {
            db,
            frees,
            totals: before.clone(),
            now: db.now()?,
            live_bytes: BTreeMap::new(),
            deleted_packs: Vec::new(),
            url_log: UrlLog::default(),
        };
        let value = work(&mut transaction)?;
        transaction.save_live_bytes()?;
        if transaction.totals != before {
            transaction.totals.write(db)?;
            if let Some(postgres) = db.postgres() {
                postgres.notify()?;
            }
        }
        Ok((value, transaction.totals, transaction.url_log))
    }

    /// Allots the position and time of a new change. Times never go back, so they can be searched.
    pub fn next_change(&mut self) -> (u64, Timestamp) {
        self.totals.feed_head += 1;
        self.totals.changed_at = self.totals.changed_at.max(self.now);
        (self.totals.feed_head, self.totals.changed_at)
    }

    /// Makes the scheduler read this provider's terms and queue again, in whichever process it runs.
    pub fn touch(&mut self, provider: ProviderId) -> Result<()> {
        self.totals.revision += 1;
        let sql = "UPDATE providers SET revision = ?2 WHERE id = ?1";
        self.db.execute(sql, &[&provider, &self.totals.revision])?;
        Ok(())
    }

    fn save_live_bytes(&self) -> Result<()> {
        for (pack, bytes) in &self.live_bytes {
            self.db
                .execute("UPDATE packs SET live = live + ?2 WHERE id = ?1", &[&pack.0, bytes])?;
        }
        Ok(())
    }
}
