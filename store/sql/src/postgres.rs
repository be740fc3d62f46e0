//! A blocking connection to PostgreSQL, which connects again after an outage.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::{pin::Pin, sync::Arc, task::Context, task::Waker, time::Duration};

use tokio::{runtime::Runtime, sync::Notify};
use tokio_postgres::{AsyncMessage, Client, Column, Statement, types::ToSql};

use crate::postgres_error::{classify, describe, ends_connection};
use crate::postgres_value::{Array, Bound, with_dollars};
use crate::row::Visit;
use crate::{Error, Mode, OpenAs, Params, PostgresAddress, Result, Row, Rows};

/// All writers take this advisory lock, so feed positions commit in order, as in SQLite.
const WRITE_LOCK: &str = "SELECT pg_advisory_xact_lock(7103331)";

/// The settings of every session. Each statement is written for an index, and in the order of its
/// joins, so the planner is kept from choosing otherwise while a table is still small. Commits are
/// durable whatever the default is.
const SESSION: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;
                       SET enable_hashjoin = off; SET enable_mergejoin = off;
                       SET enable_material = off; SET join_collapse_limit = 1;
                       SELECT set_config('synchronous_commit', 'on', false)
                       WHERE current_setting('synchronous_commit') = 'off';";

/// A server's further settings. If it is stopped in a transaction, it soon loses the write lock.
const SERVER_SESSION: &str =
    "SET idle_in_transaction_session_timeout = '3s'; SET lock_timeout = '10s'";

/// Statements that may be on their way before their answers are read.
const PIPELINE: usize = 256;

type PgResult<T> = Result<T, tokio_postgres::Error>;

/// A statement that has been sent, and whose answer has not been read.
type Unanswered = Pin<Box<dyn Future<Output = PgResult<u64>> + Send>>;

/// One connection. Its public methods are the notifications that only PostgreSQL has.
pub struct Postgres {
    address: Box<PostgresAddress>,
    open_as: OpenAs,
    /// `None` after an outage, until the next statement.
    link: RefCell<Option<Link>>,
    in_transaction: Cell<bool>,
}

/// One session with the server. It makes progress only while the calling thread waits in it.
struct Link {
    client: Arc<Client>,
    statements: HashMap<String, Statement>,
    unanswered: Vec<Unanswered>,
    notified: Arc<Notify>,
    runtime: Background,
}

/// A runtime that may be dropped on an async thread.
struct Background(Option<Runtime>);

impl Drop for Background {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl Link {
    fn open(address: &PostgresAddress, open_as: OpenAs) -> Result<Self> {
        let failed = |cause| Error::Unavailable(format!("cannot connect to {address}: {cause}"));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|e| failed(e.to_string()))?;
        let notified = Arc::new(Notify::new());
        let notify = notified.clone();
        let connect = async {
            let (client, mut connection) = address.config.connect(address.tls.clone()).await?;
            tokio::spawn(async move {
                while let Some(Ok(message)) =
                    std::future::poll_fn(|cx| connection.poll_message(cx)).await
                {
                    if matches!(message, AsyncMessage::Notification(_)) {
                        notify.notify_one();
                    }
                }
            });
            client
                .batch_execute(
                    &[SESSION, if open_as == OpenAs::Server { SERVER_SESSION } else { "" }]
                        .concat(),
                )
                .await?;
            Ok(client)
        };
        let client = runtime
            .block_on(async { tokio::time::timeout(Duration::from_secs(10), connect).await });
        let client = client
            .map_err(|_| failed("it does not answer".into()))?
            .map_err(|e| failed(describe(&e)))?
            .into();
        Ok(Self {
            client,
            statements: HashMap::new(),
            unanswered: Vec::new(),
            notified,
            runtime: Background(Some(runtime)),
        })
    }

    /// Waits for `request`, which is sent behind the statements that are still unanswered.
    fn wait<T>(&mut self, request: impl Future<Output = PgResult<T>>) -> PgResult<T> {
        let earlier = futures_util::future::join_all(std::mem::take(&mut self.unanswered));
        let runtime = self.runtime.0.as_ref().expect("it is there until it is dropped");
        let (earlier, answer) = runtime.block_on(futures_util::future::join(earlier, request));
        earlier.into_iter().try_for_each(|answer| answer.map(drop)).and(answer)
    }

    fn prepare(&mut self, sql: &str, params: &[Bound]) -> PgResult<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let (client, types) =
            (self.client.clone(), params.iter().map(Bound::kind).collect::<Vec<_>>());
        let statement = self.wait(client.prepare_typed(&with_dollars(sql), &types))?;
        // The feed's statements come in many shapes.
        if self.statements.len() >= 512 {
            self.statements.clear();
        }
        self.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }
}

impl Postgres {
    pub(crate) fn open(address: &PostgresAddress, open_as: OpenAs) -> Result<Self> {
        let link = Some(Link::open(address, open_as)?).into();
        Ok(Self {
            address: Box::new(address.clone()),
            open_as,
            link,
            in_transaction: Cell::new(false),
        })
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
                None => (slot.insert(Link::open(&self.address, self.open_as)?), true),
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
            let mut request: Unanswered =
                Box::pin(async move { client.execute_raw(&statement, params).await });
            // The first poll queues the request, which fixes its order.
            match request.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                std::task::Poll::Ready(answer) => return answer.map(drop),
                std::task::Poll::Pending => link.unanswered.push(request),
            }
            if link.unanswered.len() < PIPELINE { Ok(()) } else { link.wait(async { Ok(()) }) }
        })
    }

    pub(crate) fn each(&self, sql: &str, params: Params, visit: Visit) -> Result<()> {
        self.each_bound(sql, Bound::all(params), visit)
    }

    /// The same, with an array for each of so many columns as its parameters.
    pub(crate) fn each_with_arrays(
        &self,
        sql: &str,
        columns: usize,
        rows: impl Rows,
        visit: Visit,
    ) -> Result<()> {
        self.each_bound(
            sql,
            Array::all(columns, rows)?.into_iter().map(Bound::Array).collect(),
            visit,
        )
    }

    fn each_bound(&self, sql: &str, params: Vec<Bound>, visit: Visit) -> Result<()> {
        let rows = self.with_link(|link| {
            let statement = link.prepare(sql, &params)?;
            let params: Vec<_> = params.iter().map(|param| param as &(dyn ToSql + Sync)).collect();
            link.wait(link.client.clone().query(&statement, &params))
        })?;
        for row in &rows {
            let name_at = |index| row.columns().get(index).map(|column: &Column| column.name());
            visit(&Row::new(&name_at, &|index| row.try_get(index).ok()))?;
        }
        Ok(())
    }

    pub(crate) fn begin(&self, mode: Mode) -> Result<()> {
        let begun = self.script(&match mode {
            Mode::Snapshot => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".into(),
            Mode::Durable => format!("BEGIN ISOLATION LEVEL READ COMMITTED; {WRITE_LOCK}"),
            Mode::Unsynced => format!("BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = off; {WRITE_LOCK}"),
        });
        self.in_transaction.set(true);
        begun
    }

    pub(crate) fn commit(&self) -> Result<()> {
        // After a failed statement, COMMIT rolls back, and `wait` reports that statement.
        self.script("COMMIT")?;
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
    pub fn notify(&self) -> Result<()> {
        self.send("NOTIFY lcc", &[])
    }

    /// Waits until some process has called [`Self::notify`], or for `patience`.
    pub fn listen(&self, patience: Duration) -> Result<()> {
        self.with_link(|link| {
            if !link.statements.contains_key("LISTEN lcc") {
                let statement = link.prepare("LISTEN lcc", &[])?;
                return link.wait(link.client.clone().execute(&statement, &[])).map(drop);
            }
            let notified = link.notified.clone();
            link.wait(async { Ok(tokio::time::timeout(patience, notified.notified()).await) })
                .map(drop)
        })
    }
}
