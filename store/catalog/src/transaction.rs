//! A write in progress, and what it collects until it commits.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use lcc_model::{ProviderId, Sha256};
use lcc_packs::{PackId, RecordLocation};
use lcc_sql::Db;

use crate::Result;
use crate::content::blob_writes::{PackChange, save_packs};
use crate::content::recent_digests::{DigestEntry, RecentDigests};
use crate::free_generation::FreeCounter;
use crate::maintenance::follow_timeline;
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
    /// What is to be saved about packs.
    pub packs: BTreeMap<PackId, PackChange>,
    /// The records that blobs may be pointed at, since their packs have been recorded.
    pub staged: HashMap<Sha256, RecordLocation>,
    /// The digests of the blobs that it has added.
    pub new_digests: Vec<DigestEntry>,
    pub url_log: UrlLog,
    /// True if it has made the turn of a tracked site due.
    pub wakes_tracker: bool,
}

/// What is left to do once a write has committed.
pub(crate) struct Aftermath {
    pub totals: Totals,
    pub new_digests: Vec<DigestEntry>,
    pub url_log: UrlLog,
    pub wakes_tracker: bool,
}

impl<'a> Transaction<'a> {
    /// Runs `work` in the transaction that `db` has begun.
    pub fn run<T>(
        db: &'a Db,
        frees: &'a FreeCounter,
        digests: &'a RecentDigests,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Aftermath)> {
        let (before, now) = Totals::read_with_time(db)?;
        check_format(before.format)?;
        let mut transaction = Self {
            db,
            frees,
            digests,
            totals: before.clone(),
            now,
            packs: BTreeMap::new(),
            new_digests: Vec::new(),
            staged: HashMap::new(),
            url_log: UrlLog::default(),
            wakes_tracker: false,
        };
        follow_timeline(&mut transaction)?;
        digests.follow_epoch(transaction.totals.epoch);
        let value = work(&mut transaction)?;
        save_packs(&transaction)?;
        if transaction.totals != before {
            transaction.totals.write(db)?;
            if let Some(postgres) = db.postgres() {
                postgres.notify();
            }
        }
        let Self { totals, new_digests, url_log, wakes_tracker, .. } = transaction;
        Ok((value, Aftermath { totals, new_digests, url_log, wakes_tracker }))
    }

    /// Makes the scheduler read this provider's terms and queue again, in whichever process it runs.
    pub fn touch(&mut self, provider: ProviderId) -> Result<()> {
        self.totals.revision += 1;
        let sql = "UPDATE providers SET revision = ?2 WHERE id = ?1";
        self.db.execute(sql, &[&provider, &self.totals.revision])?;
        Ok(())
    }
}
