//! The routes for monitoring. Every process that listens for HTTP has them.
//!
//! - `status` serves `/healthz` and `/v1/status`, and `readiness` serves `/readyz`.
//! - `metrics` serves `/metrics`, in which `provider_metrics` has the providers' states.
//! - `node` describes this process.

pub mod metrics;
pub mod node;
mod provider_metrics;
mod readiness;
pub mod status;

use lcc_net::Routes;
use utoipa_axum::routes;

use crate::state::Console;

pub fn routes() -> Routes<Console> {
    Routes::about("Monitoring")
        .with(routes!(status::health))
        .with(routes!(readiness::ready))
        .with(routes!(metrics::metrics))
        .with(routes!(status::status))
}
