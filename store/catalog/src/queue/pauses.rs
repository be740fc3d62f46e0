//! The pauses of origins that fail. They are stored, so that a restart does not cut them short.
//!
//! An origin's pause binds every provider. A provider's *own* pause of it binds only that provider,
//! and may be much longer.

use std::collections::HashMap;

use jiff::Timestamp;
use lcc_model::{Code, Origin, ProviderId};
use lcc_sql::{Db, FromRow, batch, from_row};

use crate::{QueueTx, Result};

/// The wait after a failure of a whole origin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pause {
    /// When it was ordered. One that seems to be from the future was ordered under a wrong clock.
    pub since: Timestamp,
    pub until: Timestamp,
    /// How many failures there have been in a row.
    pub failures: u32,
    /// `None` if format 1 stored it.
    pub code: Option<Code>,
    pub reason: String,
}

impl Pause {
    /// The code of the pause during an outage, in which all pages seem to be gone.
    pub const ALL_GONE: Code = Code(404);
}

from_row!(Pause { since, until, failures, code, reason });

/// Ends the pauses of the origins that a provider's URLs wait for, and the waits of its outages.
pub(crate) fn end_pauses(db: &Db, provider: ProviderId) -> Result<()> {
    let sql = "DELETE FROM pauses WHERE origin IN (SELECT origin FROM lanes WHERE provider = ?1)";
    db.execute(sql, &[&provider])?;
    db.execute("DELETE FROM own_pauses WHERE provider = ?1", &[&provider])?;
    db.execute("UPDATE lanes SET outage_until = 0 WHERE provider = ?1", &[&provider])?;
    Ok(())
}

/// What holds back one provider's requests to one origin.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Pauses {
    pub of_origin: Option<Pause>,
    pub own: Option<Pause>,
}

impl Pauses {
    /// Asks for those of each provider and origin. The result reads them, in order.
    pub(crate) fn ask<'a>(
        db: &'a Db,
        keys: &'a [(ProviderId, Origin)],
    ) -> Result<impl FnOnce() -> Result<Vec<Self>> + 'a> {
        let sql =
            "SELECT 0 AS is_own, since, until, failures, code, reason FROM pauses WHERE origin = ?2
                   UNION ALL SELECT 1, since, until, failures, code, reason FROM own_pauses
                   WHERE provider = ?1 AND origin = ?2";
        let rows = batch!(for (provider, origin) in keys => { provider: provider, origin: origin });
        let asked = db.ask_for(sql, rows)?;
        Ok(|| {
            let mut all = vec![Self::default(); keys.len()];
            asked.each(&mut |index, row| {
                let Self { of_origin, own } = &mut all[index];
                *if row.get("is_own")? { own } else { of_origin } = Some(Pause::from_row(row)?);
                Ok(())
            })?;
            Ok(all)
        })
    }

    /// The one that ends later.
    pub(crate) fn longest(self) -> Option<Pause> {
        self.of_origin.into_iter().chain(self.own).max_by_key(|pause| pause.until)
    }
}

impl QueueTx<'_, '_> {
    /// Stores the pause of each origin. `None` notes that it answers again.
    pub fn save_pauses(&mut self, pauses: &HashMap<&Origin, Option<&Pause>>) -> Result<()> {
        let db = self.0.db;
        db.delete_all("pauses", batch!(for origin in pauses.keys() => { origin: origin }))?;
        let paused = pauses.iter().filter_map(|(origin, pause)| Some((origin, (*pause)?)));
        let rows = batch!(for (origin, Pause { since, until, failures, code, reason }) in paused => {
            origin: origin, since: since, until: until, failures: failures, code: code, reason: reason,
        });
        Ok(db.insert_all("pauses", rows, "")?)
    }

    /// The same, for the providers' own pauses.
    pub fn save_own_pauses(
        &mut self,
        pauses: &HashMap<(ProviderId, &Origin), Option<&Pause>>,
    ) -> Result<()> {
        let keys = batch!(for (id, origin) in pauses.keys() => { provider: id, origin: origin });
        self.0.db.delete_all("own_pauses", keys)?;
        let paused = pauses.iter().filter_map(|(key, pause)| Some((key, (*pause)?)));
        let rows = batch!(for ((id, origin), Pause { since, until, failures, code, reason }) in paused => {
            provider: id, origin: origin, since: since, until: until, failures: failures, code: code, reason: reason,
        });
        Ok(self.0.db.insert_all("own_pauses", rows, "")?)
    }
}
