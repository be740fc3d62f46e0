//! Copying one moment of a catalog, on either engine, to a SQLite file.

use std::path::Path;

use lcc_sql::{Address, OpenAs, Sqlite};

use crate::database::Database;
use crate::totals::Totals;
use crate::{FrozenRows, MaintenanceHandle, Result};

impl MaintenanceHandle {
    /// Copies the catalog as it is at one moment. `at_that_moment` runs then, while writers wait.
    /// They do not wait for the copying.
    pub fn copy_snapshot<T>(&self, file: &Path, at_that_moment: impl FnOnce() -> T) -> Result<T> {
        self.0.snapshot(|db| {
            let value = self.0.write(|_| {
                // The first read of a snapshot fixes its moment.
                Totals::read(db)?;
                Ok(at_that_moment())
            })?;
            if let Some(sqlite) = db.sqlite() {
                sqlite.copy_to(file)?;
                return Ok(value);
            }
            let copy = Self(Database::open(Address::Sqlite(file.into()), OpenAs::Command)?);
            FrozenRows(db).copy_to(&copy, &mut |_, _| {})?;
            copy.0.write(|tx| Ok(tx.db.execute("UPDATE cache SET moved_to = NULL", &[])?))?;
            copy.checkpoint()?;
            Ok(value)
        })
    }

    /// Leaves all of a SQLite catalog in its main file. Closing it does that too, but would hide a
    /// failure.
    pub fn checkpoint(&self) -> Result<()> {
        self.0.on_sqlite(Sqlite::checkpoint)
    }
}
