//! Makes several caches, its sub-caches, look like one.
//!
//! What a provider sends is passed on to the sub-cache that is its home. Content users are served
//! by `lcc-reading`, straight from the sub-caches' stores.
//!
//! - `tcp` and `http` pass providers' requests on.
//! - `hint` works out which sub-cache a request is for, and `connect` connects to it.
//! - `feeds` notices the sub-caches' changes.
//! - `handles` is what those may touch of the store.
//! - `moving` moves a provider from one sub-cache to another, and `ports` checks a new one's addresses.

mod connect;
mod feeds;
mod handles;
mod hint;
mod http;
mod moving;
mod ports;
mod tcp;

pub use feeds::watch_feeds;
pub use handles::Handles;
pub use http::routes;
pub use moving::move_provider;
pub use ports::{Occupant, check_ports, occupant};
pub use tcp::serve;
