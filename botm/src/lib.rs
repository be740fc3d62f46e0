//! The robot multiplexer: gives each job to a robot, and readies its body for the store.

mod multiplexer;

pub use multiplexer::{Answer, Fetched, Multiplexer, Parcel};
