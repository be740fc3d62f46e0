//! The queue manager: takes sets into the queue, orders the fetching, and commits what comes of it.
//!
//! The [`scheduler`] decides and does no I/O. The [`driver`] runs its orders on the robots, and the
//! [`writer`] commits their results in groups. [`chores`] go round beside them. Where several
//! managers share a catalog, the [`lessee`] says which providers are this one's.

mod batch;
mod chores;
mod config;
mod driver;
mod lessee;
mod manager;
mod metrics;
mod multiplexer;
mod queue;
mod quiet;
mod scheduler;
mod work;
mod writer;

pub use config::{Config, OnExhausted, Retries};
pub use manager::Manager;
pub use multiplexer::Multiplexer;
pub use queue::{Queue, Spooled};

#[expect(clippy::disallowed_methods, reason = "the one place that reads the clock")]
fn clock() -> jiff::Timestamp {
    jiff::Timestamp::now()
}
