//! Asking a provider for a full set, and counting the full sets that it sends.

use lcc_model::{FullSetReason, ProviderId};

use crate::transaction::Transaction;
use crate::{Provider, Result};

/// Asks the provider for a full set until it sends one. The most pressing reason stays.
pub(crate) fn want_full_set(tx: &Transaction, id: ProviderId, reason: FullSetReason) -> Result<()> {
    let Some(provider) = Provider::read(tx.db, id)? else { return Ok(()) };
    let reason = provider.full_set_wanted.max(Some(reason));
    tx.db.execute("UPDATE providers SET full_set_wanted = ?2 WHERE id = ?1", &[&id, &reason])?;
    Ok(())
}

/// Counts a full set against the day's allowance, unless the cache wanted it.
pub(crate) fn count_full_set(tx: &Transaction, id: ProviderId) -> Result<()> {
    let Some(provider) = Provider::read(tx.db, id)? else { return Ok(()) };
    let today = provider.full_sets_today(tx.now);
    let since = if today == 0 { tx.now } else { provider.full_sets_since };
    let count = today + u32::from(provider.full_set_wanted.is_none());
    let sql = "UPDATE providers SET full_set_wanted = NULL, full_sets = ?2, full_sets_since = ?3
               WHERE id = ?1";
    tx.db.execute(sql, &[&id, &count, &since])?;
    Ok(())
}
