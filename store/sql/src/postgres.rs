//! A blocking connection to PostgreSQL, which connects again after an outage.

use std::cell::{Cell, RefCell};
use std::sync::mpsc;
use std::time::Duration;

use tokio_postgres::{Column, types::ToSql};

use crate::postgres_error::{classify, ends_connection};
use crate::postgres_link::{Link, PgResult, WRITER_SESSION};
use crate::postgres_value::{Array, Bound};
use crate::row::Visit;
use crate::{Error, Mode, OpenAs, Params, PostgresAddress, Result, Row, Rows};

/// One connection. Its public methods are the notifications that only PostgreSQL has.
pub struct Postgres {
    address: Box<PostgresAddress>,
    open_as: OpenAs,
    /// True if it is the connection through which the process writes.
    is_writer: Cell<bool>,
    /// `None` after an outage, until the next statement.
    link: RefCell<Option<Link>>,
    in_transaction: Cell<bool>,
    /// True if the present transaction is to wake the listeners.
    notifies: Cell<bool>,
}

/// Where the rows of a query arrive that was sent ahead.
pub(crate) struct Answer(mpsc::Receiver<Vec<tokio_postgres::Row>>);

impl Postgres {
    pub(crate) fn open(address: &PostgresAddress, open_as: OpenAs) -> Result<Self> {
        let link = Some(Link::open(address, open_as)?).into();
        Ok(Self {
            address: Box::new(address.clone()),
            open_as,
            is_writer: Cell::new(false),
            link,
            in_transaction: Cell::new(false),
            notifies: Cell::new(false),
        })
    }

    /// Makes this the connection through which the process writes.
    pub(crate) fn prepare_to_write(&self) -> Result<()> {
        self.is_writer.set(true);
        self.script(WRITER_SESSION)
    }

    fn connect_again(&self) -> Result<Link> {
        let mut link = Link::open(&self.address, self.open_as)?;
        if self.is_writer.get() {
            link.send_script_ahead(WRITER_SESSION).map_err(|e| classify(&self.address, &e))?;
        }
        Ok(link)
    }

    /// Runs `work` on the session. Outside a transaction, a dead session is replaced once.
    fn with_link<T>(&self, mut work: impl FnMut(&mut Link) -> PgResult<T>) -> Result<T> {
        let mut slot = self.link.borrow_mut();
        loop {
            let (link, is_new) = match slot.as_mut() {
                Some(link) => (link, false),
                None if self.in_transaction.get() => {
                    return Err(Error::Unavailable("the connection was lost".into()));
                }
                None => (slot.insert(self.connect_again()?), true),
            };
            let error = match work(link) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            let is_dead = ends_connection(&error);
            if is_dead {
                *slot = None;
            }
            if !is_dead || is_new || self.in_transaction.get() {
                return Err(classify(&self.address, &error));
            }
        }
    }

    fn script(&self, sql: &str) -> Result<()> {
        self.with_link(|link| link.wait(link.client.clone().batch_execute(sql)))
    }

    pub(crate) fn define(&self, schema: &str) -> Result<()> {
        let types = [
            (" INTEGER", " BIGINT"),
            (" BLOB", " BYTEA"),
            (" TEXT", " TEXT COLLATE \"C\""),
            (" WITHOUT ROWID", ""),
        ];
        self.script(
            &types.iter().fold(schema.to_owned(), |sql, (theirs, ours)| sql.replace(theirs, ours)),
        )
    }

    pub(crate) fn execute(&self, sql: &str, params: Params) -> Result<usize> {
        self.execute_bound(sql, Bound::all(params))
    }

    fn execute_bound(&self, sql: &str, params: Vec<Bound>) -> Result<usize> {
        self.with_link(|link| {
            let statement = link.prepare(sql, &params)?;
            link.wait(link.client.clone().execute_raw(&statement, &params))
                .map(|count| count as usize)
        })
    }

    /// Sends a statement of a transaction without waiting for its answer.
    pub(crate) fn send(&self, sql: &str, params: Params) -> Result<()> {
        self.send_bound(sql, Bound::all(params))
    }

    /// The same, with an array for each of these columns of `table` as its parameters.
    pub(crate) fn send_with_arrays(
        &self,
        sql: &str,
        table: &str,
        columns: &[&str],
        rows: impl Rows,
    ) -> Result<()> {
        let mut arrays = Array::all(columns.len(), rows)?;
        if arrays.iter().any(|array| array.element.is_none()) {
            // Nulls have no type of their own, so the table is asked. It is never read.
            let select = format!("SELECT {} FROM {table}", columns.join(", "));
            let described = self.with_link(|link| link.prepare(&select, &[]))?;
            for (array, column) in arrays.iter_mut().zip(described.columns()) {
                array.element.get_or_insert_with(|| column.type_().clone());
            }
        }
        self.send_bound(sql, arrays.into_iter().map(Bound::Array).collect())
    }

    fn send_bound(&self, sql: &str, mut params: Vec<Bound>) -> Result<()> {
        if !self.in_transaction.get() {
            return self.execute_bound(sql, params).map(drop);
        }
        // In a transaction the work is tried only once.
        self.with_link(|link| {
            let params = std::mem::take(&mut params);
            let (statement, client) = (link.prepare(sql, &params)?, link.client.clone());
            link.send_ahead(async move { client.execute_raw(&statement, params).await.map(drop) })
        })
    }

    pub(crate) fn each(&self, sql: &str, params: Params, visit: Visit) -> Result<()> {
        visit_all(&self.query(sql, &Bound::all(params))?, visit)
    }

    fn query(&self, sql: &str, params: &[Bound]) -> Result<Vec<tokio_postgres::Row>> {
        self.with_link(|link| {
            let statement = link.prepare(sql, params)?;
            link.wait(link.client.clone().query(&statement, &as_parameters(params)))
        })
    }

    /// Sends a query, with an array for each of so many columns as its parameters. In a transaction
    /// it does not wait for the answer.
    pub(crate) fn ask(&self, sql: &str, columns: usize, rows: impl Rows) -> Result<Answer> {
        let mut params: Vec<_> = Array::all(columns, rows)?.into_iter().map(Bound::Array).collect();
        let (sender, receiver) = mpsc::channel();
        if !self.in_transaction.get() {
            sender.send(self.query(sql, &params)?).ok();
            return Ok(Answer(receiver));
        }
        // In a transaction the work is tried only once.
        self.with_link(|link| {
            let (params, sender) = (std::mem::take(&mut params), sender.clone());
            let (statement, client) = (link.prepare(sql, &params)?, link.client.clone());
            link.send_ahead(async move {
                // Whoever asked may have given up on the answer.
                sender.send(client.query(&statement, &as_parameters(&params)).await?).ok();
                Ok(())
            })
        })?;
        Ok(Answer(receiver))
    }

    /// Waits for an answer, and calls `visit` for each of its rows.
    pub(crate) fn read(&self, Answer(rows): Answer, visit: Visit) -> Result<()> {
        let rows = rows.try_recv().or_else(|_| {
            self.with_link(Link::catch_up)?;
            rows.try_recv().map_err(|_| Error::Unavailable("a query got no answer".into()))
        })?;
        visit_all(&rows, visit)
    }

    /// Begins a transaction. On a busy connection, that travels with the first statement. On an idle
    /// one it is waited for, since only then can a dead session still be replaced.
    pub(crate) fn begin(&self, mode: Mode) -> Result<()> {
        // All writers take one advisory lock, so feed positions commit in order, as in SQLite.
        let sql = match mode {
            Mode::Snapshot => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
            Mode::Durable => {
                "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7103331)"
            }
            Mode::Unsynced => {
                "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7103331);
                 SET LOCAL synchronous_commit = off"
            }
        };
        let begun = if self.link.borrow().as_ref().is_some_and(Link::seems_alive) {
            self.with_link(|link| link.send_script_ahead(sql))
        } else {
            self.script(sql)
        };
        self.in_transaction.set(true);
        self.notifies.set(false);
        begun
    }

    pub(crate) fn commit(&self, mode: Mode) -> Result<()> {
        if mode == Mode::Snapshot {
            // It has written nothing, so there is no need to hear of its end.
            self.with_link(|link| {
                link.catch_up()?;
                link.send_script_ahead("COMMIT")?;
                link.exchange();
                Ok(())
            })?;
        } else {
            // After a failed statement nothing commits, and `wait` reports that statement.
            self.script(if self.notifies.get() { "NOTIFY lcc; COMMIT" } else { "COMMIT" })?;
        }
        self.in_transaction.set(false);
        Ok(())
    }

    pub(crate) fn roll_back(&self) {
        if self.script("ROLLBACK").is_err() {
            self.link.take();
        }
        self.in_transaction.set(false);
    }

    /// Wakes the listeners of all processes when this transaction commits.
    pub fn notify(&self) {
        self.notifies.set(true);
    }

    /// Waits until some process has called [`Self::notify`], or for `patience`.
    pub fn listen(&self, patience: Duration) -> Result<()> {
        self.with_link(|link| link.listen(patience))
    }
}

fn as_parameters(params: &[Bound]) -> Vec<&(dyn ToSql + Sync)> {
    params.iter().map(|param| param as _).collect()
}

fn visit_all(rows: &[tokio_postgres::Row], visit: Visit) -> Result<()> {
    for row in rows {
        let name_at = |index| row.columns().get(index).map(|column: &Column| column.name());
        visit(&Row::new(&name_at, &|index| row.try_get(index).ok()))?;
    }
    Ok(())
}
