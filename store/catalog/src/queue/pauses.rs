//! The pauses of origins that fail. They are stored, so that a restart does not cut them short.

use jiff::Timestamp;
use lcc_model::{Origin, ProviderId};
use lcc_sql::{Db, FromRow, batch, from_row};

use crate::Result;

/// The wait after a failure of a whole origin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pause {
    /// When it was ordered. One that seems to be from the future was ordered under a wrong clock.
    pub since: Timestamp,
    pub until: Timestamp,
    /// How many failures there have been in a row.
    pub failures: u32,
    pub reason: String,
}

from_row!(Pause { since, until, failures, reason });

/// Ends the pauses of the origins that a provider's URLs wait for, and the waits of its outages.
pub(crate) fn end_pauses(db: &Db, provider: ProviderId) -> Result<()> {
    let sql = "DELETE FROM pauses WHERE origin IN (SELECT origin FROM lanes WHERE provider = ?1)";
    db.execute(sql, &[&provider])?;
    db.execute("UPDATE lanes SET outage_until = 0 WHERE provider = ?1", &[&provider])?;
    Ok(())
}

impl Pause {
    /// Asks for the pause of each of these origins. The result reads them, in order.
    pub(crate) fn ask<'a>(
        db: &'a Db,
        origins: &'a [Origin],
    ) -> Result<impl FnOnce() -> Result<Vec<Option<Self>>> + 'a> {
        let sql = "SELECT since, until, failures, reason FROM pauses WHERE origin = ?1";
        let asked = db.ask_for(sql, batch!(for origin in origins => { origin: origin }))?;
        Ok(|| {
            let mut pauses = vec![None; origins.len()];
            asked.each(&mut |index, row| {
                pauses[index] = Some(Self::from_row(row)?);
                Ok(())
            })?;
            Ok(pauses)
        })
    }
}
