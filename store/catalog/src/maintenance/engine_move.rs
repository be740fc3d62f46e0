//! The catalog's record of where it and its content are, and copying it to another engine.

use super::Catalog;
use crate::sql::{Db, Param, Row, Value};
use crate::{Error, Result};

/// `moved_to` of a catalog that is still being filled.
const ARRIVING: &str = "";
/// Each statement of a copy has at most this many parameters.
const PARAMETERS: usize = 10_000;

/// The rows of a catalog that nothing can change.
pub(crate) struct Rows<'a>(pub(super) &'a Db);

impl Catalog {
    /// The cache's id, and where its content is if that has been recorded.
    pub(crate) fn identity(&self) -> Result<(i64, Option<String>)> {
        self.read(|db| db.one("SELECT id, content FROM cache", &[]))
    }

    /// The id by which a front knows it, which outlasts a restore.
    pub(super) fn first_id(&self) -> Result<i64> {
        self.read(|db| db.one("SELECT COALESCE(first_id, id) FROM cache", &[]))
    }

    /// Content can be sent elsewhere only while there is none.
    pub(crate) fn record_content(&self, place: &str) -> Result<()> {
        self.write(|tx| {
            let recorded: Option<String> = tx.db.one("SELECT content FROM cache", &[])?;
            if recorded.as_deref() != Some(place) && tx.totals.stored_bytes > 0 {
                return Err(Error::ContentElsewhere(
                    recorded.unwrap_or("the data folder; `lcc migrate` moves it".into()),
                ));
            }
            tx.db.execute("UPDATE cache SET content = ?1", &[&place])
        })
    }

    fn moved_to(&self) -> Result<Option<String>> {
        self.read(|db| db.one("SELECT moved_to FROM cache", &[]))
    }

    pub(crate) fn check_not_moving(&self) -> Result<()> {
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
    pub(crate) fn begin_arrival(&self, source: &Catalog, name: &str) -> Result<bool> {
        let (id, left_for) = (source.identity()?.0, source.moved_to()?);
        let (is_same, is_arriving) = (self.identity()?.0 == id, self.moved_to()?.is_some());
        if let Some(place) = left_for.filter(|place| !is_same && place != name) {
            return Err(Error::Migration(format!("this cache has already moved to {place}")));
        }
        if is_same && !is_arriving {
            return Ok(false);
        }
        self.write(|tx| {
            if !is_same && (is_arriving || tx.totals.last_provider > 0) {
                return Err(Error::Migration(format!(
                    "{name} holds another cache; give an empty database"
                )));
            }
            tx.db
                .execute("UPDATE cache SET id = ?1, moved_to = ?2", &[&id, &ARRIVING])
                .map(|()| true)
        })
    }

    /// Runs `copy` while nothing can change this catalog, and then closes it for good.
    pub(crate) fn depart(&self, to: &str, copy: impl FnOnce(Rows) -> Result<()>) -> Result<()> {
        self.write(|tx| {
            copy(Rows(tx.db))?;
            tx.db.execute("UPDATE cache SET moved_to = ?1", &[&to])
        })
    }

    pub(crate) fn end_arrival(&self, content: &str) -> Result<()> {
        self.write(|tx| {
            tx.db.execute("UPDATE cache SET content = ?1, moved_to = NULL", &[&content])
        })
    }
}

impl Rows<'_> {
    /// Replaces every table of `target`. Returns the number of rows.
    pub fn copy_to(&self, target: &Catalog, progress: &mut dyn FnMut(&str, u64)) -> Result<u64> {
        let mut count = 0;
        // One of the two is SQLite, where no other program's tables lie beside the catalog's.
        let tables = |db: &Db| db.all("SELECT name FROM sqlite_schema WHERE type = 'table'", &[]);
        let tables: Vec<String> =
            if self.0.sqlite().is_some() { tables(self.0) } else { target.read(tables) }?;
        for table in tables {
            target.write(|tx| {
                tx.db.execute(&format!("DELETE FROM {table}"), &[])?;
                let (mut cells, mut width) = (Vec::new(), 0);
                self.0.scan(&table, &mut |row| {
                    width = take_cells(row, &mut cells);
                    count += 1;
                    if cells.len() + width > PARAMETERS {
                        insert(tx.db, &table, width, &std::mem::take(&mut cells))?;
                        progress("rows", count);
                    }
                    Ok(())
                })?;
                insert(tx.db, &table, width, &cells)?;
                tx.db.execute("UPDATE cache SET moved_to = ?1", &[&ARRIVING])
            })?;
        }
        Ok(count)
    }
}

/// Returns how many there were.
pub(super) fn take_cells(row: &mut Row, cells: &mut Vec<Box<dyn Param>>) -> usize {
    let before = cells.len();
    cells.extend(row.cells().map(|cell| -> Box<dyn Param> {
        match cell {
            Value::Null => Box::new(None::<i64>),
            Value::Integer(number) => Box::new(number),
            Value::Text(text) => Box::new(text.into_owned()),
            Value::Bytes(bytes) => Box::new(bytes.to_vec()),
        }
    }));
    cells.len() - before
}

fn insert(db: &Db, table: &str, width: usize, cells: &[Box<dyn Param>]) -> Result<()> {
    if cells.is_empty() {
        return Ok(());
    }
    let marks: Vec<_> = (1..=cells.len()).map(|number| format!("?{number}")).collect();
    let rows: Vec<_> = marks.chunks(width).map(|row| format!("({})", row.join(", "))).collect();
    let params: Vec<_> = cells.iter().map(|cell| &**cell).collect();
    db.count(&format!("INSERT INTO {table} VALUES {}", rows.join(", ")), &params).map(drop)
}
