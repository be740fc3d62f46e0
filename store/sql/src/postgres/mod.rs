//! A blocking connection to PostgreSQL, which connects again after an outage.
//!
//! - `address`, `parameters` and `tls` read a URL as libpq does, and `connect` finds its server.
//! - `link` is one session, and `watchdog` ends its wait if the server hangs.
//! - `value` converts parameters and columns, and `error` sorts what goes wrong.

mod address;
mod connect;
mod error;
mod link;
mod parameters;
mod tls;
mod value;
mod watchdog;

use std::cell::{Cell, RefCell};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use tokio_postgres::{Column, types::ToSql};

pub use self::address::PostgresAddress;
use self::error::Failure;
use self::link::{Link, POOLED_SESSION, PgResult, WRITER_SESSION};
use self::value::{Array, Bound};
use crate::row::Visit;
use crate::{Error, Mode, OpenAs, Params, Result, Row, Rows};

/// One connection. Its public methods are what only PostgreSQL has.
pub struct Postgres {
    address: Arc<PostgresAddress>,
    open_as: OpenAs,
    /// The settings for its use, which each new session is given.
    settings: Cell<Option<&'static str>>,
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
        let address = Arc::new(address.clone());
        Ok(Self {
            link: Some(open_link(&address, open_as)?).into(),
            address,
            open_as,
            settings: Cell::new(None),
            in_transaction: Cell::new(false),
            notifies: Cell::new(false),
        })
    }

    /// Makes this the connection through which the process writes.
    pub(crate) fn prepare_to_write(&self) -> Result<()> {
        self.settings.set(Some(WRITER_SESSION));
        self.script(WRITER_SESSION)
    }

    /// Makes this one of the connections of a pool.
    pub(crate) fn prepare_for_pool(&self) -> Result<()> {
        self.settings.set(Some(POOLED_SESSION));
        self.with_link(|link| link.send_script_ahead(POOLED_SESSION))
    }

    fn connect_again(&self) -> Result<Link> {
        let mut link = open_link(&self.address, self.open_as)?;
        if let Some(settings) = self.settings.get() {
            link.send_script_ahead(settings).map_err(|failure| failure.classify(&self.address))?;
        }
        Ok(link)
    }

    /// Runs `work` on the session. Outside a transaction, a dead session is replaced once.
    fn with_link<T>(&self, mut work: impl FnMut(&mut Link) -> PgResult<T>) -> Result<T> {
        let mut slot = self.link.borrow_mut();
        // A command may hold a lock that lasts as long as its session.
        if !self.in_transaction.get() && self.open_as == OpenAs::Server {
            slot.take_if(|link| link.is_outworn());
        }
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
            let is_dead = error.ends_connection();
            if is_dead {
                *slot = None;
            }
            // After a hang, the caller has waited long enough.
            let may_repeat = is_dead && !is_new && matches!(error, Failure::Driver(_));
            if !may_repeat || self.in_transaction.get() {
                return Err(error.classify(&self.address));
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
        let has_session = self.link.borrow().is_some();
        if has_session && self.script("ROLLBACK").is_err() {
            self.link.take();
        }
        self.in_transaction.set(false);
    }

    /// What names the history of the server that answered last. It changes when a standby takes
    /// over. `None` if the server does not tell.
    pub fn timeline(&self) -> Option<String> {
        self.link.borrow().as_ref()?.timeline.clone()
    }

    /// Why nothing can be committed now, although the server answers.
    pub fn why_unwritable(&self) -> Result<Option<&'static str>> {
        let sql = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'
                   AND clock_timestamp() - state_change > interval '2 s' LIMIT 1";
        if !self.query(sql, &[])?.is_empty() {
            return Ok(Some("commits wait for a synchronous standby"));
        }
        let is_read_only = self.link.borrow().as_ref().is_some_and(Link::is_read_only);
        Ok(is_read_only.then_some("the server is read-only"))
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

fn open_link(address: &Arc<PostgresAddress>, open_as: OpenAs) -> Result<Link> {
    Link::open(address, open_as)
        .map_err(|failure| Error::Unavailable(format!("cannot connect to {address}: {failure}")))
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
