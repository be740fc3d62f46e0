//! Serves content users and the operator over HTTP.
//!
//! A request names one [`selection`]. The feed and the documents give it a page at a time. An
//! [`export`] and [`resourcesync`] first write it down as a [`listing`], and stream from that.

mod bodies;
mod body_cache;
mod changes;
mod content;
mod delta;
mod document;
mod drp;
mod encoding;
mod export;
mod listing;
mod problems;
mod query;
mod releases;
mod resourcesync;
mod scratch;
mod selection;
mod state;
mod streaming;
mod wait;
mod weighted_lru;

use lcc_auth::Tokens;
use lcc_net::Routes;
use lcc_store::Store;
use tokio_util::sync::CancellationToken;
use utoipa_axum::routes;

pub use state::Config;
use state::{Api, Shared};

/// Every route for content users. Cancelling `stop` ends the requests that wait for a change.
pub fn routes(config: Config, store: Store, tokens: Tokens, stop: CancellationToken) -> Routes {
    let mut changing = changing_routes();
    // A front leaves these protocols to each of its sub-caches.
    if !store.is_front() {
        changing = changing.merge(resourcesync::routes()).merge(drp::routes());
    }
    let routes = changing.always_fresh().merge(immutable_routes());
    routes.with_state(Shared::new(config, store, tokens, stop))
}

fn immutable_routes() -> Routes<Api> {
    Routes::about("Reading")
        .with(routes!(content::content, delta::for_signatures))
        .with(routes!(delta::batch::contents))
}

fn changing_routes() -> Routes<Api> {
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
