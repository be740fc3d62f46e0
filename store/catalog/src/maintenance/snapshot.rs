//! Copying one moment of a catalog, on either engine, to a SQLite file.

use std::path::Path;

use super::moving::Rows;
use super::{Catalog, Totals};
use crate::sql::Address;
use crate::{Opener, Result};

impl Catalog {
    /// `at_that_moment` runs while writers wait. They do not wait for the copying.
    pub(crate) fn copy_moment<T>(
        &self,
        file: &Path,
        at_that_moment: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.snapshot(|db| {
            // The first read of a snapshot fixes its moment.
            let value = self.write(|_| Totals::read(db).and_then(|_| at_that_moment()))?;
            if let Some(sqlite) = db.sqlite() {
                return sqlite.copy_to(file).map(|()| value);
            }
            let copy = Self::open(Address::Sqlite(file.into()), Opener::Command)?;
            Rows(db).copy_to(&copy, &mut |_, _| {})?;
            copy.write(|tx| tx.db.execute("UPDATE cache SET moved_to = NULL", &[]))?;
            copy.close().map(|()| value)
        })
    }

    /// Leaves all of a SQLite catalog in its main file. Dropping it would hide a failure at that.
    pub(crate) fn close(self) -> Result<()> {
        self.with_writer(|db| db.sqlite().map_or(Ok(()), |db| db.checkpoint()))
    }
}
