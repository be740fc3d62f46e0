//! The content user's client of the cache: its status, its feed of changes, and checked content.

mod client;
mod content;
mod error;
mod selection;
mod transport;

pub use client::{Client, Paging};
pub use content::Content;
pub use error::Error;
pub use selection::Selection;
