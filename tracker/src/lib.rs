//! Keeps sites fresh that send no notices. It makes no request itself: it puts each into the queue,
//! in the transaction that changes its own state, and learns from the feed what came of it.
//!
//! - `stage` runs a `worker`, which gives a *turn* to each site that has news or work due.
//! - `events` and `list_reading` make events of the news, and `bounds` says which URLs count.
//! - `plan` takes a turn: it decides what to ask for, and when. It reads no clock and does no I/O,
//!   but for the `rows` that it is lent.
//! - [`Summary`] describes a track to people.

mod bounds;
mod events;
mod list_reading;
mod plan;
mod rows;
#[cfg(test)]
mod simulation;
mod stage;
mod summary;
mod worker;

pub use bounds::check_patterns;
pub use plan::Config;
pub use stage::{Handles, run};
pub use summary::Summary;
