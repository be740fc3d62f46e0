//! Statements about many rows at once.
//!
//! On PostgreSQL each is one statement, with an array for each column, so a batch costs one round
//! trip. SQLite has no round trips, and mostly runs one prepared statement for each row.

use crate::postgres::Answer;
use crate::{Batch, Db, Postgres, Result, Row, Rows, Sqlite};

/// What gets each row that a query has found, with the number, from 0, of the row that asked.
type VisitFor<'a> = &'a mut dyn FnMut(usize, &Row) -> Result<()>;

/// A query for each row of a batch, whose result has yet to be read. Queries of one transaction that
/// are asked before the first is read share a round trip. Write nothing until it has been read:
/// SQLite runs it only then.
#[must_use]
pub struct Asked<'a, F>(Option<Query<'a, F>>);

enum Query<'a, F> {
    Sqlite(&'a Sqlite, &'a str, F),
    Postgres(&'a Postgres, Answer),
}

impl<F: Rows> Asked<'_, F> {
    /// Calls `visit` for each row that is found.
    pub fn each(self, visit: VisitFor) -> Result<()> {
        match self.0 {
            None => Ok(()),
            Some(Query::Sqlite(db, sql, rows)) => db.each_for(sql, rows, visit),
            Some(Query::Postgres(db, answer)) => {
                db.read(answer, &mut |row| visit(row.get("batch_row")?, row))
            }
        }
    }
}

/// `format` applied to each column and its number from 1, joined by `separator`.
fn list(columns: &[&str], separator: &str, format: impl Fn(&str, usize) -> String) -> String {
    let items: Vec<_> = columns.iter().zip(1..).map(|(column, n)| format(column, n)).collect();
    items.join(separator)
}

/// PostgreSQL's table `batch`, made of the arrays that are the statement's parameters.
fn unnest(columns: &[&str]) -> String {
    format!(
        "unnest({}) AS batch ({})",
        list(columns, ", ", |_, n| format!("?{n}")),
        columns.join(", ")
    )
}

/// Like [`Db::execute`], the statements that write do not wait for their answer on PostgreSQL.
impl Db {
    /// Inserts the rows. `suffix` is appended, and can refer to a row as `excluded`. If it updates on
    /// a conflict, no two rows may have the same key. After an error, some rows may be in, so the
    /// transaction must not commit.
    pub fn insert_all(&self, table: &str, batch: Batch<impl Rows>, suffix: &str) -> Result<()> {
        let Batch { columns, rows: Some(rows) } = batch else { return Ok(()) };
        let source = match self {
            Self::Sqlite(db) if suffix.is_empty() => return db.insert(table, columns, rows),
            Self::Sqlite(_) => format!("VALUES (?{})", ", ?".repeat(columns.len() - 1)),
            Self::Postgres(_) => format!("SELECT * FROM {}", unnest(columns)),
        };
        let sql = format!("INSERT INTO {table} ({}) {source} {suffix}", columns.join(", "));
        self.write_all(&sql, table, columns, rows)
    }

    /// Inserts those rows that meet `condition` and are not there yet. It calls a row `batch`.
    pub fn insert_where(
        &self,
        table: &str,
        batch: Batch<impl Rows>,
        condition: &str,
    ) -> Result<()> {
        let Batch { columns, rows: Some(rows) } = batch else { return Ok(()) };
        let source = match self {
            Self::Sqlite(_) => {
                format!("(SELECT {}) batch", list(columns, ", ", |c, n| format!("?{n} AS {c}")))
            }
            Self::Postgres(_) => unnest(columns),
        };
        let names = columns.join(", ");
        let sql = format!(
            "INSERT INTO {table} ({names}) SELECT * FROM {source} WHERE {condition} ON CONFLICT DO NOTHING"
        );
        self.write_all(&sql, table, columns, rows)
    }

    /// Sets the other columns of each row whose key is the first column. No key may come twice.
    pub fn update_all(&self, table: &str, batch: Batch<impl Rows>) -> Result<()> {
        let Batch { columns, rows: Some(rows) } = batch else { return Ok(()) };
        let (key, others) = (columns[0], &columns[1..]);
        let sql = match self {
            Self::Sqlite(_) => {
                let set = list(others, ", ", |c, n| format!("{c} = ?{}", n + 1));
                format!("UPDATE {table} SET {set} WHERE {key} = ?1")
            }
            // `ANY` keeps to the index even under a plan that was made while the table was empty.
            Self::Postgres(_) => format!(
                "UPDATE {table} SET {} FROM {}
                 WHERE {table}.{key} = batch.{key} AND {table}.{key} = ANY(?1)",
                list(others, ", ", |c, _| format!("{c} = batch.{c}")),
                unnest(columns),
            ),
        };
        self.write_all(&sql, table, columns, rows)
    }

    /// Deletes the rows that have these values. The columns must be those of an index.
    pub fn delete_all(&self, table: &str, batch: Batch<impl Rows>) -> Result<()> {
        let Batch { columns, rows: Some(rows) } = batch else { return Ok(()) };
        let sql = match self {
            Self::Sqlite(_) => format!(
                "DELETE FROM {table} WHERE {}",
                list(columns, " AND ", |c, n| format!("{c} = ?{n}"))
            ),
            // `OFFSET 0` makes it one look-up for each row, whatever the statistics say.
            Self::Postgres(_) => format!(
                "DELETE FROM {table} WHERE ctid = ANY(ARRAY(SELECT found.ctid FROM {},
                     LATERAL (SELECT ctid FROM {table} WHERE {} OFFSET 0) found))",
                unnest(columns),
                list(columns, " AND ", |c, _| format!("{table}.{c} = batch.{c}")),
            ),
        };
        self.write_all(&sql, table, columns, rows)
    }

    /// Runs a query for each row of `batch`, whose columns are its parameters and are never null.
    /// `visit` gets each row that is found, with the number, from 0, of the row that found it.
    pub fn each_for(&self, sql: &str, batch: Batch<impl Rows>, visit: VisitFor) -> Result<()> {
        self.ask_for(sql, batch)?.each(visit)
    }

    /// The first half of [`Self::each_for`].
    pub fn ask_for<'a, F: Rows>(&'a self, sql: &'a str, batch: Batch<F>) -> Result<Asked<'a, F>> {
        let Batch { columns, rows: Some(rows) } = batch else { return Ok(Asked(None)) };
        let db = match self {
            Self::Sqlite(db) => return Ok(Asked(Some(Query::Sqlite(db, sql, rows)))),
            Self::Postgres(db) => db,
        };
        let numbers = (1..=columns.len()).rev();
        let query = numbers
            .fold(sql.to_owned(), |sql, n| sql.replace(&format!("?{n}"), &format!("batch.p{n}")));
        let sql = format!(
            "SELECT found.*, batch.n - 1 AS batch_row FROM unnest({}) WITH ORDINALITY AS batch ({}, n),
                 LATERAL ({query} OFFSET 0) found",
            list(columns, ", ", |_, n| format!("?{n}")),
            list(columns, ", ", |_, n| format!("p{n}")),
        );
        Ok(Asked(Some(Query::Postgres(db, db.ask(&sql, columns.len(), rows)?))))
    }

    fn write_all(&self, sql: &str, table: &str, columns: &[&str], rows: impl Rows) -> Result<()> {
        match self {
            Self::Sqlite(db) => db.execute_for(sql, rows),
            Self::Postgres(db) => db.send_with_arrays(sql, table, columns, rows),
        }
    }
}
