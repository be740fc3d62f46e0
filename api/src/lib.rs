//! Serves content users over HTTP: the feed, the content and the status.

mod access;
mod changes;
mod content;
mod range;
mod selection;
mod status;

use std::sync::Arc;

use axum::{Router, routing::get};
use lcc_model::QueueStatus;
use lcc_store::Store;
use tokio_util::sync::CancellationToken;

#[derive(Debug, Clone)]
pub struct Config {
    /// Reading needs no token.
    pub public_read: bool,
    pub public_url: String,
}

/// The parts of the queue that only this process knows: `fetching` and `spooled`.
pub type Gauges = Box<dyn Fn() -> QueueStatus + Send + Sync>;

struct Shared {
    config: Config,
    store: Store,
    tokens: access::Tokens,
    gauges: Gauges,
    /// Ends the requests that wait for a change.
    stop: CancellationToken,
}

type Api = Arc<Shared>;

pub fn routes(config: Config, store: Store, gauges: Gauges, stop: CancellationToken) -> Router {
    Router::new()
        .route("/healthz", get(status::health))
        .route("/v1/status", get(status::status))
        .route("/v1/changes", get(changes::changes))
        .route("/v1/documents", get(changes::documents))
        .route("/v1/content/{sha256}", get(content::content))
        .with_state(Arc::new(Shared {
            config,
            store,
            tokens: access::Tokens::default(),
            gauges,
            stop,
        }))
}

/// For `map_err` on a call to the store.
fn storage(error: lcc_store::Error) -> lcc_net::Problem {
    lcc_net::Problem::unavailable(error)
}
