//! The pauses of origins that fail. They are stored, so that a restart does not cut them short.

use jiff::Timestamp;
use lcc_model::{Origin, ProviderId};
use lcc_sql::{Db, from_row, insert};

use crate::Result;

/// The wait after a failure of a whole origin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pause {
    pub until: Timestamp,
    /// How many failures there have been in a row.
    pub failures: u32,
    pub reason: String,
}

from_row!(Pause { until, failures, reason });
impl Pause {
    pub(crate) fn read(db: &Db, origin: &Origin) -> Result<Option<Self>> {
        Ok(db.optional("SELECT until, failures, reason FROM pauses WHERE origin = ?1", &[origin])?)
    }

    pub(crate) fn save(&self, db: &Db, origin: &Origin) -> Result<()> {
        Self::clear(db, origin)?;
        let Self { until, failures, reason } = self;
        insert!(db, pauses { origin: origin, until: until, failures: failures, reason: reason })?;
        Ok(())
    }

    pub(crate) fn clear(db: &Db, origin: &Origin) -> Result<()> {
        db.execute("DELETE FROM pauses WHERE origin = ?1", &[origin])?;
        Ok(())
    }
}

/// Ends the pauses of the origins that a provider's URLs wait for.
pub(crate) fn end_pauses(db: &Db, provider: ProviderId) -> Result<()> {
    let sql = "DELETE FROM pauses WHERE origin IN (SELECT origin FROM lanes WHERE provider = ?1)";
    db.execute(sql, &[&provider])?;
    Ok(())
}
