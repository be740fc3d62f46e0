//! The content user's client of the cache: its feed of changes, checked content, downloads by
//! deltas, and exports.
//!
//! `ffi/` wraps it for C.

mod client;
mod content;
mod download;
mod error;
mod export;
mod feed;
mod purge;
mod releases;
mod reply;
mod selection;
mod subscriptions;
mod transport;

pub use client::{Client, Paging};
pub use content::Content;
pub use download::{Base, Want};
pub use error::Error;
pub use export::{Archive, Export};
pub use feed::Feed;
pub use purge::{PurgeError, Purger};
pub use releases::ReleaseClient;
pub use reply::Traffic;
pub use selection::Selection;
