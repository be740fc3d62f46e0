//! The catalog's record of where it and its content are, and copying it to another engine.

use lcc_sql::{Db, RawRows, from_row};

use crate::{Error, MaintenanceHandle, Result};

/// `moved_to` of a catalog that is still being filled.
const ARRIVING: &str = "";
/// Each statement of a copy has at most this many parameters.
const PARAMETERS: usize = 10_000;

/// The rows of a catalog that nothing can change.
pub struct FrozenRows<'a>(pub(crate) &'a Db);

/// What a long job reports to: what it is counting, and how many it has done.
pub type Progress<'a> = &'a mut dyn FnMut(&str, u64);

/// Which cache a catalog belongs to.
pub struct Identity {
    /// A random number. Each restore chooses a new one.
    pub id: i64,
    /// Where the packs are, if that has been recorded.
    pub content: Option<String>,
}

from_row!(Identity { id, content });

impl MaintenanceHandle {
    pub fn identity(&self) -> Result<Identity> {
        self.0.one("SELECT id, content FROM cache", &[])
    }

    /// Records where the packs are. That can change only while there are none.
    pub fn record_content(&self, place: &str) -> Result<()> {
        self.0.write_in_any_format(|db| {
            let (recorded, stored_bytes): (Option<String>, u64) =
                db.one("SELECT content, stored_bytes FROM cache", &[])?;
            if recorded.as_deref() != Some(place) && stored_bytes > 0 {
                return Err(Error::ContentElsewhere(
                    recorded.unwrap_or("the data folder; `lcc migrate` moves it".into()),
                ));
            }
            db.execute("UPDATE cache SET content = ?1", &[&place])?;
            Ok(())
        })
    }

    fn moved_to(&self) -> Result<Option<String>> {
        self.0.one("SELECT moved_to FROM cache", &[])
    }

    /// Refuses a catalog that `lcc migrate` has left, or is still filling.
    pub fn check_not_moving(&self) -> Result<()> {
        match self.moved_to()? {
            None => Ok(()),
            Some(place) if place == ARRIVING => Err(Error::Moved(
                "`lcc migrate` has not finished filling this catalog; run it again".into(),
            )),
            Some(place) => {
                Err(Error::Moved(format!("this cache has moved to {place}; pass that as --store")))
            }
        }
    }

    /// Readies this catalog, known as `name`, to take the rows of `source`. Returns false if it has them.
    pub fn begin_arrival(&self, source: &Self, name: &str) -> Result<bool> {
        let (id, left_for) = (source.identity()?.id, source.moved_to()?);
        let (is_same, is_arriving) = (self.identity()?.id == id, self.moved_to()?.is_some());
        if let Some(place) = left_for.filter(|place| !is_same && place != name) {
            return Err(Error::Migration(format!("this cache has already moved to {place}")));
        }
        if is_same && !is_arriving {
            return Ok(false);
        }
        self.0.write(|tx| {
            if !is_same && (is_arriving || tx.totals.last_provider > 0) {
                return Err(Error::Migration(format!(
                    "{name} holds another cache; give an empty database"
                )));
            }
            tx.db.execute("UPDATE cache SET id = ?1, moved_to = ?2", &[&id, &ARRIVING])?;
            Ok(true)
        })
    }

    /// Runs `copy` while nothing can change this catalog. If that succeeds, it closes the catalog
    /// for good.
    pub fn depart<E>(
        &self,
        to: &str,
        copy: impl FnOnce(FrozenRows) -> Result<(), E>,
    ) -> Result<Result<(), E>> {
        self.0.write(|tx| {
            let copied = copy(FrozenRows(tx.db));
            if copied.is_ok() {
                tx.db.execute("UPDATE cache SET moved_to = ?1", &[&to])?;
            }
            Ok(copied)
        })
    }

    /// Opens a catalog that has been filled, with its packs in `content`.
    pub fn end_arrival(&self, content: &str) -> Result<()> {
        self.0.write(|tx| {
            tx.db.execute("UPDATE cache SET content = ?1, moved_to = NULL", &[&content])?;
            Ok(())
        })
    }
}

impl FrozenRows<'_> {
    /// Replaces every table of `target`, which must have the same format. Returns the number of rows.
    pub fn copy_to(&self, target: &MaintenanceHandle, progress: Progress) -> Result<u64> {
        let mut count = 0;
        // One of the two is SQLite, where no other program's tables lie beside the catalog's.
        let tables =
            |db: &Db| Ok(db.all("SELECT name FROM sqlite_schema WHERE type = 'table'", &[])?);
        let tables: Vec<String> =
            if self.0.sqlite().is_some() { tables(self.0) } else { target.0.read(tables) }?;
        for table in tables {
            target.0.write_in_any_format(|db| {
                db.execute(&format!("DELETE FROM {table}"), &[])?;
                let mut rows = RawRows::default();
                self.0.scan(&table, &mut |row| {
                    rows.push(row);
                    count += 1;
                    if rows.is_full(PARAMETERS) {
                        std::mem::take(&mut rows).insert_into(db, &table, "")?;
                        progress("rows", count);
                    }
                    Ok(())
                })?;
                rows.insert_into(db, &table, "")?;
                db.execute("UPDATE cache SET moved_to = ?1", &[&ARRIVING])?;
                Ok(())
            })?;
        }
        Ok(count)
    }
}
