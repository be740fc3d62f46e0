//! Asking a provider for a full set, and counting the full sets that it sends.

use std::time::Duration;

use jiff::SignedDuration;
use lcc_model::{FullSetReason, Prefix, ProviderId};

use crate::transaction::Transaction;
use crate::{Provider, Result};

/// After a stop or a jump of the clock that is longer than this, a full set is wanted afresh.
const LONGEST_BREAK: SignedDuration = SignedDuration::from_hours(24);

/// Asks the provider for a full set, until such sets have covered each of its prefixes. The most
/// pressing reason stays.
pub(crate) fn want_full_set(tx: &Transaction, id: ProviderId, reason: FullSetReason) -> Result<()> {
    let Some(provider) = Provider::read(tx.db, id)? else { return Ok(()) };
    if reason == FullSetReason::CacheCrash {
        // What was lost may lie under a prefix that a set has covered meanwhile.
        tx.db.execute("UPDATE prefixes SET is_covered = 0 WHERE provider = ?1", &[&id])?;
    }
    let reason = provider.full_set_wanted.max(Some(reason));
    tx.db.execute("UPDATE providers SET full_set_wanted = ?2 WHERE id = ?1", &[&id, &reason])?;
    Ok(())
}

/// Asks every provider for a full set, as if for the first time.
pub(crate) fn want_full_sets_of_all(tx: &Transaction, reason: FullSetReason) -> Result<()> {
    tx.db.execute("UPDATE prefixes SET is_covered = 0", &[])?;
    let sql = "UPDATE providers SET full_set_wanted = ?1, wanted_for = 0, wanted_counted_at = 0
               WHERE closed = 0";
    Ok(tx.db.execute(sql, &[&reason])?)
}

/// Adds the time that the cache has `run` since the last call to how long each full set has been
/// wanted. That time is not read from the clock, so neither a stop nor a jump counts.
pub(crate) fn count_wanted_time(tx: &Transaction, run: Duration) -> Result<()> {
    let sql = "UPDATE providers SET wanted_counted_at = ?1,
                   wanted_for = CASE WHEN wanted_counted_at >= ?2 THEN wanted_for + ?3 ELSE 0 END
               WHERE full_set_wanted IS NOT NULL AND closed = 0";
    Ok(tx.db.execute(sql, &[&tx.now, &(tx.now - run - LONGEST_BREAK), &run])?)
}

/// Counts a full set: toward the one that is wanted, or else against the day's allowance.
pub(crate) fn count_full_set(
    tx: &Transaction,
    id: ProviderId,
    within: Option<&Prefix>,
) -> Result<()> {
    let Some(provider) = Provider::read(tx.db, id)? else { return Ok(()) };
    if provider.full_set_wanted.is_some() {
        return cover(tx, &provider, within);
    }
    let today = provider.full_sets_today(tx.now);
    let since = if today == 0 { tx.now } else { provider.full_sets_since };
    let sql = "UPDATE providers SET full_sets = ?2, full_sets_since = ?3 WHERE id = ?1";
    Ok(tx.db.execute(sql, &[&id, &(today + 1), &since])?)
}

/// Notes the prefixes that a wanted full set covers. Once all are, none is wanted.
fn cover(tx: &Transaction, provider: &Provider, within: Option<&Prefix>) -> Result<()> {
    let id = provider.id;
    for prefix in &provider.scope.0 {
        if within.is_none_or(|within| within.contains(prefix.url())) {
            let sql = "UPDATE prefixes SET is_covered = 1 WHERE provider = ?1 AND prefix = ?2";
            tx.db.execute(sql, &[&id, prefix])?;
        }
    }
    let sql = "SELECT COUNT(*) FROM prefixes WHERE provider = ?1 AND is_covered = 0";
    if tx.db.one::<u64>(sql, &[&id])? == 0 {
        tx.db.execute("UPDATE prefixes SET is_covered = 0 WHERE provider = ?1", &[&id])?;
        let sql =
            "UPDATE providers SET full_set_wanted = NULL, wanted_for = 0, wanted_counted_at = 0
                   WHERE id = ?1";
        tx.db.execute(sql, &[&id])?;
    }
    Ok(())
}
