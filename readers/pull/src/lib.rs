//! Keeps a folder equal to the cache.
//!
//! A [`Pull`] follows the feed.
//!
//! In a pull, each page of the feed is one batch, and the order of its writes is why a kill or a power cut
//! loses nothing:
//!
//! 1. Its bodies are put into `.lcc/staging`, and synced together.
//! 2. The batch and the new cursor are committed to the state.
//! 3. Its removals are made, synced and committed; then its files are moved into place likewise.
//!
//! Step 3 can be repeated from any point, and is the first thing that the next run does.

mod apply;
mod batch;
mod error;
mod hook;
pub mod local;
mod placement;
mod pull;
mod replica;

mod staging;
mod state;
mod worker;

pub use apply::{Applied, Refused, apply};
pub use error::Error;

pub use pull::{Pull, PullOptions, Tally};
