//! Writing rows by the names of their columns.

use crate::{Db, FromRow, Param, Result, Row, Value};

/// Inserts one row, with each value written beside its column's name. The statement is put together
/// at compile time. A last argument is appended to it, and can refer to the values as `excluded.…`.
///
/// ```
/// # use lcc_sql::{Address, Db, OpenAs, insert};
/// # let db = Db::open(&Address::Sqlite(":memory:".into()), OpenAs::Command)?;
/// # db.define("CREATE TABLE tides (port TEXT PRIMARY KEY, height INTEGER)")?;
/// for height in [3, 5] {
///     insert!(db, tides { port: "Brest", height: height },
///         "ON CONFLICT (port) DO UPDATE SET height = excluded.height")?;
/// }
/// assert_eq!(db.all::<u32>("SELECT height FROM tides", &[])?, [5]);
/// # Ok::<(), lcc_sql::Error>(())
/// ```
#[macro_export]
macro_rules! insert {
    ($db:expr, $table:ident { $first:ident: $first_value:expr $(, $column:ident: $value:expr)* $(,)? }
     $(, $suffix:literal)? $(,)?) => {
        $db.execute(
            concat!(
                "INSERT INTO ", stringify!($table),
                " (", stringify!($first), $(", ", stringify!($column),)*
                ") VALUES (?", $($crate::insert!(@parameter $column),)* ") " $(, $suffix)?
            ),
            &[&$first_value $(, &$value)*],
        )
    };
    (@parameter $column:ident) => { ", ?" };
}

/// Rows of any table, held as they were read, to be copied into another database.
#[derive(Default)]
pub struct RawRows {
    columns: Vec<String>,
    /// Row after row.
    values: Vec<Box<dyn Param>>,
}

impl RawRows {
    /// Adds a row, which must have the columns of those before it.
    pub fn push(&mut self, row: &Row) {
        if self.columns.is_empty() {
            self.columns = row.names().map(Into::into).collect();
        }
        self.values.extend(row.values().map(|value| -> Box<dyn Param> {
            match value {
                Value::Null => Box::new(None::<i64>),
                Value::Integer(number) => Box::new(number),
                Value::Text(text) => Box::new(text.into_owned()),
                Value::Bytes(bytes) => Box::new(bytes.to_vec()),
            }
        }));
    }

    /// True if one more row would take their statement beyond `most` parameters.
    pub fn is_full(&self, most: usize) -> bool {
        self.values.len() + self.columns.len() > most
    }

    /// Inserts them all with one statement, to which `suffix` is appended.
    pub fn insert_into(&self, db: &Db, table: &str, suffix: &str) -> Result<()> {
        if self.values.is_empty() {
            return Ok(());
        }
        let marks: Vec<_> = (1..=self.values.len()).map(|number| format!("?{number}")).collect();
        let rows: Vec<_> =
            marks.chunks(self.columns.len()).map(|row| format!("({})", row.join(", "))).collect();
        let (columns, rows) = (self.columns.join(", "), rows.join(", "));
        let params: Vec<_> = self.values.iter().map(|value| &**value).collect();
        // This waits for the answer, so that large statements do not pile up in memory.
        db.count(&format!("INSERT INTO {table} ({columns}) VALUES {rows} {suffix}"), &params)?;
        Ok(())
    }
}

impl FromRow for RawRows {
    fn from_row(row: &Row) -> Result<Self> {
        let mut rows = Self::default();
        rows.push(row);
        Ok(rows)
    }
}
