//! Copying one moment of a catalog, on either engine and in any format, to a SQLite file.

use std::path::Path;

use lcc_sql::{Address, OpenAs, Sqlite};

use crate::database::Database;
use crate::migrations::{create_in_format, discard_unfinished};
use crate::schema::read_format;
use crate::{FrozenRows, IfOlder, MaintenanceHandle, Result};

impl MaintenanceHandle {
    /// Copies the catalog as it is at one moment. `at_that_moment` runs then, while writers wait.
    /// They do not wait for the copying. The copy has the same format, and no part of an upgrade
    /// that is not finished.
    pub fn copy_snapshot<T>(&self, file: &Path, at_that_moment: impl FnOnce() -> T) -> Result<T> {
        let (address, format) = (Address::Sqlite(file.into()), self.0.format());
        let open_copy =
            || Database::open(address.clone(), OpenAs::Command, IfOlder::Keep).map(Self);
        let (value, copy) = self.0.snapshot(|db| {
            let value = self.0.write_in_any_format(|_| {
                // The first read of a snapshot fixes its moment.
                read_format(db)?;
                Ok(at_that_moment())
            })?;
            if let Some(sqlite) = db.sqlite() {
                sqlite.copy_to(file)?;
                return Ok((value, open_copy()?));
            }
            create_in_format(&address, format)?;
            let copy = open_copy()?;
            FrozenRows(db).copy_to(&copy, &mut |_, _| {})?;
            let sql = "UPDATE cache SET moved_to = NULL";
            copy.0.write_in_any_format(|db| Ok(db.execute(sql, &[])?))?;
            Ok((value, copy))
        })?;
        copy.0.write_in_any_format(discard_unfinished)?;
        copy.checkpoint()?;
        Ok(value)
    }

    /// Moves SQLite's write-ahead log into its main file, and gives back the log's space. Closing
    /// the catalog does that too, but would hide a failure.
    pub fn checkpoint(&self) -> Result<()> {
        self.0.on_sqlite(Sqlite::checkpoint)
    }
}
