//! Many rows of values, to be read or written by one statement.

use crate::{Params, Result};

/// What a [`Batch`] hands each of its rows to.
pub type Emit<'a> = &'a mut dyn FnMut(Params) -> Result<()>;

/// Rows of values under the names of their columns. [`batch!`](crate::batch!) makes one.
pub struct Batch<F> {
    pub columns: &'static [&'static str],
    /// Hands over the rows. `None` if there are none.
    pub rows: Option<F>,
}

/// Makes a [`Batch`] with a row for each item of an iterator.
///
/// ```
/// # use lcc_sql::{Address, Db, OpenAs, batch};
/// # let db = Db::open(&Address::Sqlite(":memory:".into()), OpenAs::Command)?;
/// # db.define("CREATE TABLE tides (port TEXT PRIMARY KEY, height INTEGER)")?;
/// let tides = [("Brest", 5), ("Dover", 6)];
/// db.insert_all("tides", batch!(for (port, height) in tides => { port: port, height: height }), "")?;
/// db.delete_all("tides", batch!(for port in ["Brest"] => { port: port }))?;
/// assert_eq!(db.all::<u32>("SELECT height FROM tides", &[])?, [6]);
/// # Ok::<(), lcc_sql::Error>(())
/// ```
#[macro_export]
macro_rules! batch {
    (for $item:pat in $items:expr => { $($column:ident: $value:expr),+ $(,)? }) => {{
        let mut items = IntoIterator::into_iter($items).peekable();
        let has_rows = items.peek().is_some();
        $crate::Batch {
            columns: &[$(stringify!($column)),+],
            rows: has_rows.then_some(|emit: $crate::Emit| -> $crate::Result<()> {
                for $item in items {
                    emit(&[$(&$value),+])?;
                }
                Ok(())
            }),
        }
    }};
}

/// What hands over the rows of a [`Batch`].
pub trait Rows: FnOnce(Emit) -> Result<()> {}
impl<F: FnOnce(Emit) -> Result<()>> Rows for F {}
