//! Epochs. Each restore begins one, since the feed then gives out positions a second time.

use std::collections::BTreeSet;

use jiff::Timestamp;
use lcc_model::{Channel, FullSetReason, ProviderId};

use super::{Transaction, random_id};
use crate::Result;
use crate::sql::Db;

/// A restore skips this many provider ids, and one for each minute of its backup's age.
const SKIPPED_IDS: i64 = 10_000;

/// What the processes of the backed-up cache had noted about themselves.
const FORGET_PROCESSES: [&str; 8] = [
    "DELETE FROM members",
    "DELETE FROM nodes",
    "DELETE FROM spools",
    "DELETE FROM holds",
    "DELETE FROM pack_holds",
    "DELETE FROM deleted_packs",
    "UPDATE providers SET holder = NULL, yielding = 0",
    "UPDATE courier SET term = 0, expires_at = 0",
];

/// The last position of an earlier epoch that this cache has. `None` if it never had that epoch.
pub(super) fn end_of(db: &Db, epoch: i64) -> Result<Option<u64>> {
    db.optional("SELECT feed_head FROM epochs WHERE epoch = ?1", &[&epoch])
}

impl Transaction<'_> {
    /// Makes a backup's catalog that of a cache in one folder, whose spool holds `spooled`.
    pub(crate) fn begin_epoch(
        &mut self,
        spooled: &BTreeSet<String>,
        taken_at: Timestamp,
    ) -> Result<()> {
        let (db, totals) = (self.db, &mut self.totals);
        let sql = "INSERT INTO epochs VALUES (?1, ?2, ?3)";
        db.execute(sql, &[&totals.epoch, &totals.feed_head, &self.now])?;
        totals.epoch = random_id();
        // A mirror or a reader that follows an id given out since must not get another site.
        totals.last_provider += SKIPPED_IDS + self.now.duration_since(taken_at).as_mins().max(0);
        // The original may live on, and two caches must never share a folder in a bucket.
        let sql = "UPDATE cache SET first_id = COALESCE(first_id, id), id = ?1, content = NULL";
        db.execute(sql, &[&random_id()])?;
        FORGET_PROCESSES.iter().try_for_each(|sql| db.execute(sql, &[]))?;

        for name in db.all::<String>("SELECT spooled_set FROM replays", &[])? {
            (!spooled.contains(&name)).then(|| self.forget_replay(&name)).transpose()?;
        }
        // An order may have been fulfilled since, and mirrors know that release by the order's tag.
        let orders: Vec<(ProviderId, u32)> =
            db.all("SELECT provider, tag FROM release_orders", &[])?;
        orders.into_iter().try_for_each(|(provider, tag)| self.retag_order(provider, tag))?;
        // Nothing says which of the lost changes a subscriber was given. A purge leaves no copy.
        let sql = "UPDATE subscriptions SET feed_cursor = '', baseline = NULL, resync = 1
                   WHERE confirmed = 1 AND channel <> ?1";
        db.execute(sql, &[&Channel::Purge])?;
        let sql = "UPDATE providers SET full_set_wanted = ?1 WHERE closed = 0";
        db.execute(sql, &[&FullSetReason::CacheCrash])
    }

    /// Whether the cache has been restored from a backup since `time`.
    pub fn was_restored_after(&self, time: Timestamp) -> Result<bool> {
        self.db.one("SELECT COUNT(*) FROM epochs WHERE ended_at > ?1", &[&time])
    }
}
