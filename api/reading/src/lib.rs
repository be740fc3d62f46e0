//! Serves content users and the operator over HTTP.
//!
//! A request names one [`selection`]. The feed and the documents give it a page at a time. An
//! [`export`] and [`resourcesync`] first write it down as a [`listing`], and stream from that.

mod changes;
mod content;
mod delta;
mod document;
mod drp;
mod encoding;
mod export;
mod hot;
mod kept;
mod listing;
mod metrics;
mod operator;
mod query;
mod readiness;
mod releases;
mod resourcesync;
mod scratch;
mod selection;
mod status;
mod streaming;

use std::{sync::Arc, time::Duration};

use lcc_auth::{Gate, ReadAccess, Tokens};
use lcc_model::Timeout;
use lcc_net::Routes;
use lcc_store::{Gauges, NodeId, Store};
use prometheus_client::registry::Registry;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use utoipa_axum::routes;

pub use metrics::registry;
pub use readiness::{Probe, catalog_probe, content_probe};

/// Each holds a compressor and a block of content.
const MOST_EXPORTS: usize = 64;

#[derive(Debug, Clone)]
pub struct Config {
    /// Without it, only what monitoring needs is served.
    pub serves_content: bool,
    /// Reading needs no token.
    pub public_read: bool,
    pub public_url: String,
    pub keep_tombstones: Duration,
    /// For a release that names none.
    pub release_timeout: Timeout,
}

/// What only this process knows.
pub struct Node {
    /// The name under which it tells the others of its gauges.
    pub id: NodeId,
    pub gauges: Box<dyn Fn() -> Gauges + Send + Sync>,
    /// One provider's URLs in this process's spool.
    pub spooled: Box<dyn Fn(lcc_model::ProviderId) -> u64 + Send + Sync>,
    pub metrics: Registry,
    /// The parts that it needs in order to be ready, by name.
    pub probes: Vec<(&'static str, Probe)>,
    /// Cancelled when it is about to stop.
    pub leaving: CancellationToken,
}

struct Shared {
    config: Config,
    store: Store,
    tokens: Tokens,
    /// Checks providers' passwords.
    gate: Gate,
    node: Node,
    verdict: readiness::Verdict,
    /// Each running export has a permit.
    exports: Arc<Semaphore>,
    deltas: delta::Maker,
    indexes: drp::Indexes,
    hot: hot::Hot,
    /// Ends the requests that wait for a change.
    stop: CancellationToken,
}

type Api = Arc<Shared>;

impl ReadAccess for Shared {
    fn tokens(&self) -> &Tokens {
        &self.tokens
    }

    fn is_public(&self) -> bool {
        self.config.public_read
    }
}

pub fn routes(config: Config, store: Store, node: Node, stop: CancellationToken) -> Routes {
    let (tokens, exports) = (Tokens::new(store.clone()), Arc::new(Semaphore::new(MOST_EXPORTS)));
    let (has_content, is_front) = (config.serves_content, store.is_front());
    let (deltas, indexes) = (delta::Maker::new(store.folder()), drp::Indexes::default());
    let (gate, verdict) = (Gate::new(store.clone()), readiness::Verdict::default());
    let api = Arc::new(Shared {
        config,
        store,
        tokens,
        gate,
        node,
        verdict,
        exports,
        deltas,
        indexes,
        hot: Default::default(),
        stop,
    });
    let status = Routes::about("Monitoring")
        .with(routes!(status::health))
        .with(routes!(readiness::ready))
        .with(routes!(metrics::metrics))
        .with(routes!(status::status));
    let routes = match (has_content, is_front) {
        (false, _) => status.always_fresh(),
        (true, true) => status.merge(reading_routes()).always_fresh().merge(immutable_routes()),
        (true, false) => {
            let changing = status.merge(reading_routes()).merge(one_cache_routes());
            changing.always_fresh().merge(immutable_routes())
        }
    };
    routes.with_state(api)
}

fn immutable_routes() -> Routes<Api> {
    Routes::about("Reading")
        .with(routes!(content::content, delta::for_signatures))
        .with(routes!(delta::batch::contents))
}

/// What a front leaves to each of its sub-caches.
fn one_cache_routes() -> Routes<Api> {
    Routes::about("Pages")
        .with(routes!(operator::show, operator::act))
        .merge(resourcesync::routes())
        .merge(drp::routes())
}

fn reading_routes() -> Routes<Api> {
    Routes::about("Reading")
        .with(routes!(changes::changes))
        .with(routes!(changes::documents))
        .with(routes!(document::content))
        .with(routes!(document::versions))
        .with(routes!(query::query))
        .with(routes!(export::tar))
        .with(routes!(export::warc))
        .merge(releases::routes())
}

/// For `map_err` on a call to the store.
fn storage(error: lcc_store::Error) -> lcc_net::Problem {
    let mut problem = lcc_net::Problem::unavailable(&error);
    if let lcc_store::Error::SubCache { name, .. } = error {
        problem.detail = format!(
            "the sub-cache {name} is down, so the answer would have a gap; try again later"
        );
    }
    problem
}
