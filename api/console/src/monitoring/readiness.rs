//! `/readyz`: whether this process can do its work now.

use std::time::{Duration, Instant};

use axum::{extract::State, http::StatusCode};
use lcc_io::unblock;
use lcc_net::{NoQuery, Problem};

use super::node::Fault;
use crate::state::{Console, Failures};

/// How long the result of the probes is reused. Anyone may ask, so asking must be cheap.
const PROBE_INTERVAL: Duration = Duration::from_millis(500);
/// A probe that takes longer than this has failed.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// Whether the process can do its work
#[utoipa::path(get, path = "/readyz", security(()),
    responses(
        (status = 200, description = "It can", body = String),
        (status = 503, description = "`detail` names catalog, content, spool or shutting down"),
    ))]
pub async fn ready(State(console): State<Console>, _: NoQuery) -> Result<&'static str, Problem> {
    let failed = match console.node.draining.is_cancelled() {
        true => vec![("shutting down", "it has been told to stop".into())],
        // The probes run in a task, so that their result is kept even if this client hangs up.
        false => tokio::spawn(failed_parts(console)).await.map_err(Problem::unavailable)?,
    };
    if failed.is_empty() {
        return Ok("ready\n");
    }
    let parts: Vec<_> = failed.iter().map(|(part, _)| *part).collect();
    let detail = format!("not ready: {}", parts.join(", "));
    let causes = failed.into_iter().map(|(part, cause)| (part.into(), cause)).collect();
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail).with_causes(causes))
}

/// Runs the probes unless their last result is recent, and gives each part that failed with
/// what is wrong.
async fn failed_parts(console: Console) -> Failures {
    let mut last = console.last_probe.lock().await;
    let before = match &*last {
        Some((at, failed)) if at.elapsed() < PROBE_INTERVAL => return failed.clone(),
        Some((_, failed)) => failed.clone(),
        None => Vec::new(),
    };
    let probes = (0..console.node.probes.len()).map(async |index| {
        let shared = console.clone();
        let probe = unblock(move || (shared.node.probes[index].1)());
        let result = tokio::time::timeout(PROBE_TIMEOUT, probe).await;
        let Fault { summary, cause } =
            result.unwrap_or_else(|_| Err(Fault::plain("it does not answer"))).err()?;
        let part = console.node.probes[index].0;
        if before.iter().all(|(failed, _)| *failed != part) {
            tracing::warn!(part, cause, "not ready");
        }
        Some((part, summary))
    });
    let failed: Vec<_> =
        futures_util::future::join_all(probes).await.into_iter().flatten().collect();
    *last = Some((Instant::now(), failed.clone()));
    failed
}
