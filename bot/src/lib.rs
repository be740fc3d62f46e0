//! Fetches one URL safely. Every request to an address that a user supplied goes through here.
//!
//! A [`Bot`] follows redirects itself and checks each hop: against the caller's scope, and against
//! the address guard. Each wait is bounded by a deadline, and each body by a size limit both on the
//! wire and after decoding.
//!
//! - `bot`, `config`, `request`, `freshness`, `push` and `failure`: what a caller uses.
//! - `visit`, `deadline` and `shared`: the requests for one URL, and their limits.
//! - `redirects` and `cookies`: what one chain of redirects remembers.
//! - `dial`, `endpoint`, `guard`, `proxy` and `stream`: opening a connection.
//! - `connection` and `pool`: using a connection, and keeping it for the next request.
//! - `body`, `decode`, `headers`, `noindex` and `page`: making a [`Page`] of a response.
//! - `robots`: robots.txt. `robots_cache` has that of the origins to which redirects lead.

mod body;
mod bot;
mod config;
mod connection;
mod cookies;
mod deadline;
mod decode;
mod dial;
mod endpoint;
mod failure;
mod freshness;
mod guard;
mod headers;
mod noindex;
mod page;
mod pool;
mod proxy;
mod push;
mod redirects;
mod request;
mod robots;
mod robots_cache;
mod shared;
mod stream;
mod visit;

pub use body::{Allowance, Body, Collector, Limits, ScratchFile};
pub use bot::Bot;
pub use config::{Config, SetupError};
pub use failure::Failure;
pub use freshness::Freshness;
pub use lcc_model::Validators;
pub use page::Page;
pub use push::{Payload, Push};
pub use request::{Expected, Fetch, Pace, Probe, Request, Response};
pub use robots::Robots;
