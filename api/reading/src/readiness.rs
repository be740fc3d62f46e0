//! `/readyz`: whether this process can do its work now.

use std::time::{Duration, Instant};

use axum::{extract::State, http::StatusCode};
use lcc_net::{NoQuery, Problem};
use lcc_store::Store;
use tokio::sync::Mutex;

use crate::Api;

/// Anyone may ask, so a verdict is given out again for this long.
const REMEMBERED: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(2);

/// Shows that a part works. It may block.
pub type Probe = Box<dyn Fn() -> Result<(), String> + Send + Sync>;

/// When the parts were last probed, and those that failed.
#[derive(Default)]
pub struct Verdict(Mutex<Option<(Instant, Vec<&'static str>)>>);

/// Whether the process can do its work
#[utoipa::path(get, path = "/readyz", security(()),
    responses(
        (status = 200, description = "It can", body = String),
        (status = 503, description = "`detail` names catalog, content, spool or shutting down"),
    ))]
pub async fn ready(State(api): State<Api>, _: NoQuery) -> Result<&'static str, Problem> {
    let failed = match api.node.leaving.is_cancelled() {
        true => vec!["shutting down"],
        // In a task, so that a client that hangs up does not make the next one probe again.
        false => tokio::spawn(failed_parts(api)).await.map_err(Problem::unavailable)?,
    };
    if failed.is_empty() {
        return Ok("ready\n");
    }
    let detail = format!("not ready: {}", failed.join(", "));
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
}

async fn failed_parts(api: Api) -> Vec<&'static str> {
    let mut last = api.verdict.0.lock().await;
    let before = match last.take() {
        Some((at, failed)) if at.elapsed() < REMEMBERED => {
            return last.insert((at, failed)).1.clone();
        }
        last => last.map(|(_, failed)| failed).unwrap_or_default(),
    };
    let probes = (0..api.node.probes.len()).map(async |index| {
        let shared = api.clone();
        let probe = api.store.run(move |_| (shared.node.probes[index].1)());
        let result = tokio::time::timeout(PATIENCE, probe).await;
        let cause = result.unwrap_or_else(|_| Err("it does not answer".into())).err()?;
        let part = api.node.probes[index].0;
        // The cause goes to the log only, since it may name the server's files.
        if !before.contains(&part) {
            tracing::warn!(part, cause, "not ready");
        }
        Some(part)
    });
    let failed = futures_util::future::join_all(probes).await.into_iter().flatten().collect();
    last.insert((Instant::now(), failed)).1.clone()
}

pub fn catalog_probe(store: Store) -> (&'static str, Probe) {
    let probe = move || {
        store.each_part(|part| part.catalog.status()).map_err(|error| error.to_string())?;
        // A front has no writer that would find out when writes work again.
        let is_failing = store.catalog.is_failing() && !store.is_front();
        if is_failing { Err("the last write failed".into()) } else { Ok(()) }
    };
    ("catalog", Box::new(probe))
}

pub fn content_probe(store: Store) -> (&'static str, Probe) {
    ("content", Box::new(move || store.probe_content().map_err(|error| error.to_string())))
}
