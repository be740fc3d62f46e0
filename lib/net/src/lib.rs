//! What every server in lcc shares: accepting connections, and reading and answering HTTP.
//!
//! - Connections: `listener` accepts them, `occupancy` makes room for them, `tls` secures them, `stream` hides whether it did, and
//!   [`http`] serves HTTP on them.
//! - Routes: `routes` keeps each route with its description, which [`openapi`] completes.
//! - Requests: `extract` has the extractors, `params` reads queries and forms, and `declare` has
//!   [`query!`] and [`form!`].
//! - Responses: `problem` is the error response, [`range`] answers conditional and partial
//!   requests, and `websub` names the hub.
//! - [`pages`] has what the web pages share.
//! - `limiter` limits rates, and [`metrics`] helps parts report to Prometheus.

mod declare;
mod extract;
pub mod http;
mod limiter;
mod listener;
pub mod metrics;
mod occupancy;
pub mod openapi;
pub mod pages;
mod params;
mod problem;
pub mod range;
mod routes;
mod stream;
mod tls;
mod websub;

pub use extract::{ClientIp, Form, JsonBody, NoQuery, Path, Query, body};
pub use limiter::{Limiter, network};
pub use listener::{Connection, Listener, raise_file_limit};
pub use occupancy::Admission;
pub use params::{Field, Params};
pub use problem::Problem;
pub use routes::Routes;
pub use stream::Stream;
pub use tls::{Tls, TlsError};
pub use websub::hub_links;

/// The headers by which `/healthz` tells a front of a process's cache, and of its provider port.
pub const CACHE_ID: &str = "lcc-cache-id";
pub const UNS_PORT: &str = "lcc-uns-port";
