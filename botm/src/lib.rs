//! The robot multiplexer: spreads fetches over robots, in this process or in a tree of others.
//!
//! Every process of the tree has a [`Pool`] of workers. A worker is the process's own robot, or a
//! process that has connected to its [`Gateway`]. The pool at the root gets its jobs from the queue
//! manager, and every other pool from the process above it, through an [`Uplink`].
//!
//! - `pool` chooses a worker for each `task`. `remote` stands for a worker in another process.
//! - `downlink` serves the processes below this one, and `uplink` the process above it.
//! - `link` is one connection, and `message` has what is sent over it.

mod downlink;
mod known_rules;
mod link;
mod message;
mod pool;
mod remote;
mod task;
mod uplink;

pub use downlink::Gateway;
pub use link::LinkError;
pub use pool::Pool;
pub use uplink::{Uplink, take_typed_jobs};
