//! A blocking connection to PostgreSQL, which connects again after an outage.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::{
    error::Error as StdError, pin::Pin, sync::Arc, task::Context, task::Waker, time::Duration,
};

use bytes::BytesMut;
use tokio::{runtime::Runtime, sync::Notify};
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{AsyncMessage, Client, Statement};

use super::{Mode, Params, PostgresAddress, Row, Value, Visit};
use crate::{Error, Opener, Result};

/// All writers take this advisory lock, so feed positions commit in order, as in SQLite.
const WRITE_LOCK: &str = "SELECT pg_advisory_xact_lock(7103331)";
/// Every statement is written for an index, and an empty table must not tempt the planner away.
const SESSION: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;
                       SELECT set_config('synchronous_commit', 'on', false)
                       WHERE current_setting('synchronous_commit') = 'off';";
/// A server that is stopped in the middle of a transaction loses the write lock soon.
const SERVER_SESSION: &str =
    "SET idle_in_transaction_session_timeout = '3s'; SET lock_timeout = '10s'";
/// Statements that may be on their way before their answers are read.
const PIPELINE: usize = 256;

type PgResult<T> = Result<T, tokio_postgres::Error>;
type Unanswered = Pin<Box<dyn Future<Output = PgResult<u64>> + Send>>;

pub(crate) struct Postgres {
    address: Box<PostgresAddress>,
    opener: Opener,
    link: RefCell<Option<Link>>,
    in_transaction: Cell<bool>,
}

/// The connection runs on the calling thread, whenever that waits for an answer.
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

pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl Link {
    fn open(address: &PostgresAddress, opener: Opener) -> Result<Self> {
        let failed = |cause| Error::Catalog(format!("cannot connect to {address}: {cause}"));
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
                    &[SESSION, if opener == Opener::Server { SERVER_SESSION } else { "" }].concat(),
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
        let statement = self.wait(client.prepare_typed(&sql.replace('?', "$"), &types))?;
        // The feed's statements come in many shapes.
        if self.statements.len() >= 512 {
            self.statements.clear();
        }
        self.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }
}

impl Postgres {
    pub fn open(address: &PostgresAddress, opener: Opener) -> Result<Self> {
        let link = Some(Link::open(address, opener)?).into();
        Ok(Self {
            address: Box::new(address.clone()),
            opener,
            link,
            in_transaction: Cell::new(false),
        })
    }

    /// Outside a transaction, a connection that turns out to be dead is replaced once.
    fn with_link<T>(&self, mut work: impl FnMut(&mut Link) -> PgResult<T>) -> Result<T> {
        let mut slot = self.link.borrow_mut();
        loop {
            let (link, is_new) = match slot.as_mut() {
                Some(link) => (link, false),
                None if self.in_transaction.get() => {
                    return Err(Error::Catalog("the connection was lost".into()));
                }
                None => (slot.insert(Link::open(&self.address, self.opener)?), true),
            };
            let error = match work(link) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            let is_dead = error.as_db_error().is_none_or(|refusal| refusal.severity() == "FATAL");
            if is_dead {
                *slot = None;
            }
            if !is_dead || is_new || self.in_transaction.get() {
                return Err(Error::Catalog(format!("{}: {}", self.address, describe(&error))));
            }
        }
    }

    fn script(&self, sql: &str) -> Result<()> {
        self.with_link(|link| link.wait(link.client.clone().batch_execute(sql)))
    }

    pub fn define(&self, schema: &str) -> Result<()> {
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

    pub fn execute(&self, sql: &str, params: Params) -> Result<usize> {
        let params = Bound::all(params);
        self.with_link(|link| {
            let statement = link.prepare(sql, &params)?;
            link.wait(link.client.clone().execute_raw(&statement, &params))
                .map(|count| count as usize)
        })
    }

    /// Sends a statement of a transaction without waiting for its answer.
    pub fn send(&self, sql: &str, params: Params) -> Result<()> {
        if !self.in_transaction.get() {
            return self.execute(sql, params).map(drop);
        }
        self.with_link(|link| {
            let params = Bound::all(params);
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

    pub fn each(&self, sql: &str, params: Params, visit: Visit) -> Result<()> {
        let params = Bound::all(params);
        let rows = self.with_link(|link| {
            let statement = link.prepare(sql, &params)?;
            let params: Vec<_> = params.iter().map(|param| param as &(dyn ToSql + Sync)).collect();
            link.wait(link.client.clone().query(&statement, &params))
        })?;
        rows.iter().try_for_each(|row| visit(&mut Row::new(&|index| row.try_get(index).ok())))
    }

    pub fn begin(&self, mode: Mode) -> Result<()> {
        let begun = self.script(&match mode {
            Mode::Snapshot => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".into(),
            Mode::Durable => format!("BEGIN ISOLATION LEVEL READ COMMITTED; {WRITE_LOCK}"),
            Mode::Unsynced => format!("BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = off; {WRITE_LOCK}"),
        });
        self.in_transaction.set(true);
        begun
    }

    pub fn commit(&self) -> Result<()> {
        // After a failed statement, COMMIT rolls back, and `wait` reports that statement.
        self.script("COMMIT").inspect(|()| self.in_transaction.set(false))
    }

    pub fn roll_back(&self) {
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

/// A parameter that owns its bytes.
#[derive(Debug)]
enum Bound {
    Null,
    Integer(i64),
    Text(String),
    Bytes(Vec<u8>),
}

type Conversion<T> = Result<T, Box<dyn StdError + Send + Sync>>;

impl Bound {
    fn all(params: Params) -> Vec<Self> {
        let bind = |value| match value {
            Value::Null => Self::Null,
            Value::Integer(number) => Self::Integer(number),
            // PostgreSQL's text cannot hold a zero byte.
            Value::Text(text) => Self::Text(text.replace('\0', "\u{fffd}")),
            Value::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
        };
        params.iter().map(|param| bind(param.value())).collect()
    }

    fn kind(&self) -> Type {
        match self {
            Self::Null => Type::UNKNOWN,
            Self::Integer(_) => Type::INT8,
            Self::Text(_) => Type::TEXT,
            Self::Bytes(_) => Type::BYTEA,
        }
    }
}

impl ToSql for Bound {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Conversion<IsNull> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl<'a> FromSql<'a> for Value<'a> {
    fn from_sql(kind: &Type, raw: &'a [u8]) -> Conversion<Self> {
        Ok(match *kind {
            Type::INT8 => Self::Integer(i64::from_sql(kind, raw)?),
            Type::INT4 => Self::Integer(i32::from_sql(kind, raw)?.into()),
            Type::BYTEA => Self::Bytes(raw),
            Type::TEXT => Self::Text(str::from_utf8(raw)?.into()),
            _ => return Err(format!("{kind} is not a type of the catalog").into()),
        })
    }

    fn from_sql_null(_: &Type) -> Conversion<Self> {
        Ok(Self::Null)
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}
