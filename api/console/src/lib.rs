//! Shows the operator, and the operator's monitoring, how the cache is doing.
//!
//! - `status` serves `/healthz` and `/v1/status`, `readiness` serves `/readyz`, and `metrics`
//!   serves `/metrics`. Every process that listens for HTTP has these.
//! - `operator` is the web page at `/operator`, with its forms.
//! - `node` describes this process, and `state` is what the handlers share.

mod metrics;
mod node;
mod operator;
mod readiness;
mod state;
mod status;

use std::sync::Arc;

use lcc_auth::Tokens;
use lcc_net::Routes;
use utoipa_axum::routes;

pub use metrics::registry;
pub use node::{Fault, Node, Probe, catalog_probe, content_probe};
pub use state::{Config, Handles};

/// The routes for monitoring, and the operator's page if `config` asks for it.
pub fn routes(config: Config, handles: Handles, tokens: Tokens, node: Node) -> Routes {
    let mut routes = Routes::about("Monitoring")
        .with(routes!(status::health))
        .with(routes!(readiness::ready))
        .with(routes!(metrics::metrics))
        .with(routes!(status::status));
    if config.operator_page {
        routes = routes.merge(Routes::about("Pages").with(routes!(operator::show, operator::act)));
    }
    let shared = state::Shared { config, handles, tokens, node, last_probe: Default::default() };
    routes.always_fresh().with_state(Arc::new(shared))
}
