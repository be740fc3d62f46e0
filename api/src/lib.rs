//! Serves content users over HTTP.
//!
//! A request names one [`selection`]. The feed and the documents give it a page at a time. An
//! [`export`] and [`resourcesync`] first write it down as a [`listing`], and stream from that.

mod access;
mod changes;
mod content;
mod document;
mod export;
mod listing;
mod query;
mod range;
mod resourcesync;
mod selection;
mod status;
mod streaming;

use std::{sync::Arc, time::Duration};

use axum::Router;
use axum::routing::{get, post};
use lcc_model::QueueStatus;
use lcc_store::Store;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

/// Each holds a compressor and a block of content.
const MOST_EXPORTS: usize = 64;

#[derive(Debug, Clone)]
pub struct Config {
    /// Reading needs no token.
    pub public_read: bool,
    pub public_url: String,
    pub keep_tombstones: Duration,
}

/// The parts of the queue that only this process knows: `fetching` and `spooled`.
pub type Gauges = Box<dyn Fn() -> QueueStatus + Send + Sync>;

struct Shared {
    config: Config,
    store: Store,
    tokens: access::Tokens,
    gauges: Gauges,
    /// Each running export has a permit.
    exports: Arc<Semaphore>,
    /// Ends the requests that wait for a change.
    stop: CancellationToken,
}

type Api = Arc<Shared>;

pub fn routes(config: Config, store: Store, gauges: Gauges, stop: CancellationToken) -> Router {
    let (tokens, exports) = (access::Tokens::default(), Arc::new(Semaphore::new(MOST_EXPORTS)));
    Router::new()
        .route("/healthz", get(status::health))
        .route("/v1/status", get(status::status))
        .route("/v1/changes", get(changes::changes))
        .route("/v1/documents", get(changes::documents))
        .route("/v1/content/{sha256}", get(content::content))
        .route("/v1/document", get(document::content))
        .route("/v1/versions", get(document::versions))
        .route("/v1/query", post(query::query))
        .route("/v1/export.tar.gz", get(export::tar))
        .route("/v1/export.warc.gz", get(export::warc))
        .merge(resourcesync::routes())
        .with_state(Arc::new(Shared { config, store, tokens, gauges, exports, stop }))
}

/// For `map_err` on a call to the store.
fn storage(error: lcc_store::Error) -> lcc_net::Problem {
    lcc_net::Problem::unavailable(error)
}
