//! A write in progress, and what it collects until it commits.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use lcc_model::{ProviderId, Sha256};
use lcc_packs::{PackId, RecordLocation};
use lcc_sql::Db;

use crate::Result;
use crate::content::recent_digests::RecentDigests;
use crate::free_generation::FreeCounter;
use crate::totals::{Totals, check_format};
use crate::url_log::UrlLog;

/// How many rows one step of a long job handles, which bounds how long other writers wait.
pub(crate) const ROWS_PER_STEP: usize = 1000;

/// A write in progress. Only one runs at a time, so feed positions commit in order.
pub(crate) struct Transaction<'a> {
    pub db: &'a Db,
    pub totals: Totals,
    pub frees: &'a FreeCounter,
    pub digests: &'a RecentDigests,
    /// The database's time when the write began.
    pub now: Timestamp,
    /// By how much the live bytes of each pack have changed.
    pub live_bytes: BTreeMap<PackId, i64>,
    /// The records that blobs may be pointed at, since their packs have been recorded.
    pub staged: HashMap<Sha256, RecordLocation>,
    pub url_log: UrlLog,
}

impl<'a> Transaction<'a> {
    /// Returns the result of `work`, the totals after it, and what to log once it has committed.
    pub fn run<T>(
        db: &'a Db,
        frees: &'a FreeCounter,
        digests: &'a RecentDigests,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Totals, UrlLog)> {
        let before = Totals::read(db)?;
        check_format(before.format)?;
        let mut transaction = Self {
            db,
            frees,
            digests,
            totals: before.clone(),
            now: db.now()?,
            live_bytes: BTreeMap::new(),
            staged: HashMap::new(),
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
