//! Telling a statement that takes long from a server that hangs. A second session asks the server
//! what the first one's process is doing.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::address::PostgresAddress;
use super::connect::{Session, first_row, open};
use super::error::Failure;
use crate::OpenAs;

/// A server's statement is given up after this long, even if it is being worked on.
const LONGEST_STATEMENT: Duration = Duration::from_secs(120);
/// How long the second session may take, from connecting to its answer.
const ASKING: Duration = Duration::from_secs(3);

/// Resolves once an answer that is being waited for cannot be expected any more.
pub(super) async fn given_up(
    address: &PostgresAddress,
    session: &Session,
    open_as: OpenAs,
) -> Failure {
    let (began, is_server) = (Instant::now(), open_as == OpenAs::Server);
    let patience = Duration::from_secs(if is_server { 2 } else { 10 });
    loop {
        sleep(patience).await;
        let asked = timeout(ASKING.max(patience), ask(address, session, patience)).await;
        if let Err(failure) = asked.unwrap_or(Err(Failure::NoAnswer)) {
            // The answer may have left the server just before it was asked.
            sleep(patience / 4).await;
            return failure;
        }
        if is_server && began.elapsed() > LONGEST_STATEMENT {
            return Failure::TooSlow;
        }
    }
}

/// Fails unless the session's process is working, or has been within `patience`.
async fn ask(
    address: &PostgresAddress,
    session: &Session,
    patience: Duration,
) -> Result<(), Failure> {
    let second = match open(address, &session.host).await {
        // A server that refuses one more client is alive.
        Err(Failure::Driver(refusal)) if refusal.as_db_error().is_some() => return Ok(()),
        second => second?,
    };
    let sql = format!(
        "SELECT wait_event = 'SyncRep' OR (wait_event_type = 'Lock' AND EXISTS (
                 SELECT 1 FROM pg_stat_activity b
                 WHERE b.pid = ANY (pg_blocking_pids({backend})) AND b.wait_event = 'SyncRep'
                     AND clock_timestamp() - b.query_start > interval '{millis} ms')),
             state = 'disabled'
             OR (state = 'active' AND wait_event_type IS DISTINCT FROM 'Client')
             OR clock_timestamp() - state_change < interval '{millis} ms'
         FROM pg_stat_activity WHERE pid = {backend}",
        millis = patience.as_millis(),
        backend = session.backend
    );
    match &first_row(&second.client, &sql).await?[..] {
        [awaits_standby, _] if awaits_standby == "t" => Err(Failure::NoStandby),
        [_, is_working] if is_working == "t" => Ok(()),
        _ => Err(Failure::NoAnswer),
    }
}
