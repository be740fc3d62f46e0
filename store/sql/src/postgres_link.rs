//! One session with a PostgreSQL server, in which requests may be sent ahead of their answers.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use tokio::{runtime::Runtime, sync::Notify};
use tokio_postgres::{AsyncMessage, Client, Statement};

use crate::postgres_error::describe;
use crate::postgres_value::{Bound, with_dollars};
use crate::{Error, OpenAs, PostgresAddress, Result};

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

/// A writer's further settings. Its statements look rows up by their keys, so one plan fits all
/// parameters, and planning anew would take longer than most of them run.
pub(crate) const WRITER_SESSION: &str = "SET plan_cache_mode = force_generic_plan";

/// Statements that may be on their way before their answers are read.
const PIPELINE: usize = 256;

/// For this long after an answer, the session is taken to be alive without asking the server.
const TRUSTED_FOR: Duration = Duration::from_millis(250);

pub(crate) type PgResult<T> = Result<T, tokio_postgres::Error>;

/// A request that has been sent, and whose answer has not been read.
type Unanswered = Pin<Box<dyn Future<Output = PgResult<()>> + Send>>;

/// One session with the server. It makes progress only while the calling thread waits in it.
pub(crate) struct Link {
    pub client: Arc<Client>,
    statements: HashMap<String, Statement>,
    unanswered: Vec<Unanswered>,
    answered_at: Instant,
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
    pub fn open(address: &PostgresAddress, open_as: OpenAs) -> Result<Self> {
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
            answered_at: Instant::now(),
            notified,
            runtime: Background(Some(runtime)),
        })
    }

    fn runtime(&self) -> &Runtime {
        self.runtime.0.as_ref().expect("it is there until it is dropped")
    }

    /// Waits for `request`, which is sent behind the requests that are still unanswered.
    pub fn wait<T>(&mut self, request: impl Future<Output = PgResult<T>>) -> PgResult<T> {
        let earlier = futures_util::future::join_all(std::mem::take(&mut self.unanswered));
        let (earlier, answer) =
            self.runtime().block_on(futures_util::future::join(earlier, request));
        self.answered_at = Instant::now();
        earlier.into_iter().collect::<PgResult<()>>().and(answer)
    }

    /// Waits for the answers to all requests that were sent ahead.
    pub fn catch_up(&mut self) -> PgResult<()> {
        if self.unanswered.is_empty() { Ok(()) } else { self.wait(async { Ok(()) }) }
    }

    /// Sends `request` with the next one that is waited for, which then reports its error too.
    pub fn send_ahead(
        &mut self,
        request: impl Future<Output = PgResult<()>> + Send + 'static,
    ) -> PgResult<()> {
        let mut request: Unanswered = Box::pin(request);
        // The first poll queues the request, which fixes its order.
        match request.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(answer) => return answer,
            Poll::Pending => self.unanswered.push(request),
        }
        if self.unanswered.len() < PIPELINE { Ok(()) } else { self.catch_up() }
    }

    /// The same, for statements without parameters.
    pub fn send_script_ahead(&mut self, sql: &'static str) -> PgResult<()> {
        let client = self.client.clone();
        self.send_ahead(async move { client.batch_execute(sql).await })
    }

    /// Writes what is queued and reads what has arrived, without waiting.
    pub fn exchange(&self) {
        self.runtime().block_on(async {
            // The first turn looks at the socket, and the second lets the connection act on it.
            tokio::task::yield_now().await;
            tokio::task::yield_now().await;
        });
    }

    /// True if the server has just answered, and has not hung up since.
    pub fn seems_alive(&self) -> bool {
        if self.answered_at.elapsed() > TRUSTED_FOR {
            return false;
        }
        self.exchange();
        !self.client.is_closed()
    }

    pub fn prepare(&mut self, sql: &str, params: &[Bound]) -> PgResult<Statement> {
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

    /// Waits for a notification, or for `patience`. The first call only begins to listen.
    pub fn listen(&mut self, patience: Duration) -> PgResult<()> {
        if !self.statements.contains_key("LISTEN lcc") {
            let statement = self.prepare("LISTEN lcc", &[])?;
            return self.wait(self.client.clone().execute(&statement, &[])).map(drop);
        }
        let notified = self.notified.clone();
        self.wait(async { Ok(tokio::time::timeout(patience, notified.notified()).await) }).map(drop)
    }
}
