//! The queue manager: takes sets into the queue, orders the fetching, and commits the results.
//!
//! - [`Manager`] starts and stops the parts. [`Queue`] is the handle through which sets come in.
//! - `scheduler` decides which URL is fetched next, and does no I/O.
//! - `driver` runs the scheduler's orders as `requests` through the [`Multiplexer`], and sends the
//!   results to the writer in a `batch`.
//! - `inspector` judges the responses of tracked sites.
//! - `writer` commits sets and results in groups, and reports back. `work` has its messages, and
//!   `results` sets aside those that the catalog refuses.
//! - `staging` makes the bodies of a group durable before its commit. `uploader` does that for a
//!   bucket, on a thread of its own.
//! - `membership` says which providers are this manager's, where several share a catalog.
//! - `usage_watch` reads the robots.txt of quiet sites again.

mod batch;
mod config;
mod driver;
mod handles;
mod inspector;
mod manager;
mod membership;
mod metrics;
mod multiplexer;
mod queue;
mod quiet;
mod requests;
mod results;
mod scheduler;
mod staging;
mod uploader;
mod usage_watch;
mod work;
mod writer;

pub use config::{Config, OnExhausted, Retries};
pub use handles::Handles;
pub use manager::Manager;
pub use multiplexer::Multiplexer;
pub use queue::{BegunReplay, Queue, ReplayStart, Spooled, SpooledPart};

#[expect(clippy::disallowed_methods, reason = "the one place that reads the clock")]
fn clock() -> jiff::Timestamp {
    jiff::Timestamp::now()
}
