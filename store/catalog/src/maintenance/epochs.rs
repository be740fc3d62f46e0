//! Epochs. Each restore begins one, since the feed then gives out positions a second time.

use std::collections::BTreeSet;

use jiff::Timestamp;
use lcc_model::{Channel, FullSetReason, ProviderId};
use lcc_sql::insert;

use crate::providers::full_sets::want_full_sets_of_all;
use crate::queue::spools::forget_replay;
use crate::releases::orders::retag_order;
use crate::schema::random_id;
use crate::transaction::Transaction;
use crate::{MaintenanceHandle, Result};

/// A restore skips this many provider ids, and one for each minute of its backup's age.
const SKIPPED_IDS: i64 = 10_000;

/// Statements that delete what the processes of the backed-up cache had noted about themselves.
const FORGET_PROCESSES: [&str; 7] = [
    "DELETE FROM leases",
    "DELETE FROM node_reports",
    "DELETE FROM spool_reports",
    "DELETE FROM holds",
    "DELETE FROM pack_holds",
    "DELETE FROM deleted_packs",
    "UPDATE providers SET holder = NULL, yielding = 0",
];

impl MaintenanceHandle {
    /// Makes a backup's catalog that of a cache in one folder, whose spool holds `spooled`.
    pub fn begin_epoch(&self, spooled: &BTreeSet<String>, taken_at: Timestamp) -> Result<()> {
        self.0.write(|tx| begin_epoch(tx, spooled, taken_at))
    }
}

fn begin_epoch(
    tx: &mut Transaction,
    spooled: &BTreeSet<String>,
    taken_at: Timestamp,
) -> Result<()> {
    let (db, totals) = (tx.db, &mut tx.totals);
    insert!(db, epochs { epoch: totals.epoch, feed_head: totals.feed_head, ended_at: tx.now })?;
    totals.epoch = random_id();
    // A mirror or a reader that follows an id given out since must not get another site.
    totals.last_provider += SKIPPED_IDS + tx.now.duration_since(taken_at).as_mins().max(0);
    // The original may live on, and two caches must never share a folder in a bucket.
    let sql = "UPDATE cache SET first_id = COALESCE(first_id, id), id = ?1, content = NULL";
    db.execute(sql, &[&random_id()])?;
    FORGET_PROCESSES.iter().try_for_each(|sql| db.execute(sql, &[]))?;

    for name in db.all::<String>("SELECT spooled_set FROM replays", &[])? {
        if !spooled.contains(&name) {
            forget_replay(tx, &name)?;
        }
    }
    // An order may have been fulfilled since, and mirrors know that release by the order's tag.
    let orders: Vec<(ProviderId, u32)> = db.all("SELECT provider, tag FROM release_orders", &[])?;
    orders.into_iter().try_for_each(|(provider, tag)| retag_order(tx, provider, tag))?;
    // Nothing says which of the lost changes a subscriber was given. A purge leaves no copy.
    let sql = "UPDATE subscriptions SET feed_cursor = '', baseline = NULL, resync = 1
               WHERE confirmed = 1 AND channel <> ?1";
    db.execute(sql, &[&Channel::Purge])?;
    want_full_sets_of_all(tx, FullSetReason::CacheCrash)
}
