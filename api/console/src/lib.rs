//! What the operator runs the cache with, and how its monitoring sees it.
//!
//! - [`admin`] has all that the operator can do. The commands use it too.
//! - `pages` are the web pages under `/operator`, and `json` the routes for `--server`.
//! - `monitoring` has the health, the readiness, the status and the metrics.
//! - `state` is what the handlers share.

pub mod admin;
mod json;
mod monitoring;
mod pages;
mod state;

use std::sync::Arc;

use lcc_auth::{Logins, Tokens};
use lcc_net::Routes;

pub use monitoring::metrics::registry;
pub use monitoring::node::{Fault, Node, Probe, catalog_probe, content_probe};
pub use state::{Config, Handles};

/// The routes for monitoring, and the operator's if `config` asks for them.
pub fn routes(config: Config, handles: Handles, tokens: Tokens, node: Node) -> Routes {
    let mut routes = monitoring::routes();
    if config.administers {
        routes = routes.merge(json::routes()).merge(pages::routes());
    }
    let logins = Logins::new("lcc-operator", &handles.logins, &config.public_url);
    let shared =
        state::Shared { config, handles, tokens, logins, node, last_probe: Default::default() };
    routes.always_fresh().with_state(Arc::new(shared))
}
