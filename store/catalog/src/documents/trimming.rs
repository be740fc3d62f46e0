//! Dropping earlier versions: those that [`Trim`]s name, and those beyond a provider's allowance.

use std::collections::BTreeMap;

use lcc_model::ProviderId;
use lcc_sql::{FromRow, batch, from_row};

use crate::Result;
use crate::content::blob_writes::free_unused;
use crate::documents::retention::{LARGEST_KEPT, Trim};
use crate::transaction::Transaction;
use crate::working_set::provider_state::ProviderState;

/// How many versions of one document, or of one provider, are read at once.
const STEP: usize = 128;

/// An earlier version that is to be dropped.
struct Dropped {
    document: u64,
    number: u64,
    version: u64,
    provider: ProviderId,
    blob: i64,
    size: u64,
}

from_row!(Dropped { document, number, version, provider, blob, size });

/// The providers of a write, whose counts of earlier versions' bytes are kept right.
type Providers = BTreeMap<ProviderId, ProviderState>;

/// Drops the versions that `trims` name.
pub(crate) fn trim_history(
    tx: &mut Transaction,
    providers: &mut Providers,
    mut trims: Vec<Trim>,
) -> Result<()> {
    let sql = "SELECT * FROM (SELECT document, number, version, provider, blob, size FROM history
                              WHERE document = ?1 AND number <= ?2 ORDER BY number LIMIT ?3) oldest
               UNION ALL SELECT document, number, version, provider, blob, size FROM history
                         WHERE document = ?1 AND number = ?4 AND number > ?2 AND size > ?5";
    while !trims.is_empty() {
        let (mut dropped, mut found) = (BTreeMap::new(), vec![0; trims.len()]);
        let keys = batch!(for trim in &trims => {
            document: trim.document,
            through: trim.through,
            step: STEP,
            if_large: trim.if_large,
            largest: LARGEST_KEPT,
        });
        tx.db.each_for(sql, keys, &mut |index, row| {
            found[index] += 1;
            // A document that changed twice in the batch has two trims.
            let version = Dropped::from_row(row)?;
            dropped.insert(version.version, version);
            Ok(())
        })?;
        drop_earlier(tx, providers, &dropped.into_values().collect::<Vec<_>>())?;
        trims = trims
            .into_iter()
            .zip(found)
            .filter(|(_, found)| *found >= STEP)
            .map(|(trim, _)| trim)
            .collect();
    }
    Ok(())
}

/// Drops each provider's oldest versions, until the rest fit its allowance.
pub(crate) fn enforce_allowances(tx: &mut Transaction, providers: &mut Providers) -> Result<()> {
    let sql = "SELECT document, number, version, provider, blob, size FROM history
               WHERE provider = ?1 ORDER BY replaced_by LIMIT ?2";
    // After an allowance was lowered a great deal, later writes do the rest.
    for step in [STEP, 4 * STEP, 16 * STEP, 64 * STEP] {
        let over = providers.iter().map(|(id, provider)| (*id, provider.excess_history()));
        let (ids, mut excess): (Vec<_>, Vec<_>) = over.filter(|(_, excess)| *excess > 0).unzip();
        let mut dropped = Vec::new();
        tx.db.each_for(
            sql,
            batch!(for id in &ids => { provider: id, step: step }),
            &mut |index, row| {
                if excess[index] > 0 {
                    let version = Dropped::from_row(row)?;
                    excess[index] = excess[index].saturating_sub(version.size);
                    dropped.push(version);
                }
                Ok(())
            },
        )?;
        if dropped.is_empty() {
            break;
        }
        drop_earlier(tx, providers, &dropped)?;
    }
    Ok(())
}

fn drop_earlier(
    tx: &mut Transaction,
    providers: &mut Providers,
    dropped: &[Dropped],
) -> Result<()> {
    tx.db.delete_all(
        "history",
        batch!(for it in dropped => { document: it.document, number: it.number }),
    )?;
    for Dropped { provider, size, .. } in dropped {
        if let Some(ProviderState { counters, .. }) = providers.get_mut(provider) {
            counters.history_bytes = counters.history_bytes.saturating_sub(*size);
        }
    }
    drop_versions(tx, &dropped.iter().map(|it| (it.version, it.blob)).collect::<Vec<_>>())
}

/// Deletes versions, each given with its blob, and frees the blobs that nothing else holds.
pub(crate) fn drop_versions(tx: &mut Transaction, versions: &[(u64, i64)]) -> Result<()> {
    tx.db.delete_all("document_versions", batch!(for (id, _) in versions => { id: id }))?;
    free_unused(tx, versions.iter().map(|(_, blob)| *blob))
}
