//! The content user's client of the cache: its feed of changes, checked content, and exports.
//!
//! `ffi/` wraps it for C.

mod client;
mod content;
mod error;
mod export;
mod feed;
mod selection;
mod transport;

pub use client::{Client, Paging};
pub use content::Content;
pub use error::Error;
pub use export::{Archive, Export};
pub use feed::Feed;
pub use selection::Selection;
