//! The robot multiplexer: spreads jobs over robots, here or in a tree of other processes.
//!
//! Every process of the tree is a [`Pool`]. Its workers are a robot of its own, or the processes
//! that have connected to it ([`downlink`]). Its jobs come from the queue manager, or from above
//! ([`uplink`]).

mod downlink;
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
