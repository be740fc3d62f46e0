//! Makes several caches look like one.
//!
//! What providers send is passed on to the sub-cache that is their home ([`tcp`], [`http`]).
//! Content users are served by `lcc-reading`, straight from the sub-caches' stores.

mod connect;
mod feeds;
mod hint;
mod http;
mod moving;
mod tcp;

pub use feeds::watch_feeds;
pub use http::routes;
pub use moving::move_provider;
pub use tcp::serve;
