//! The update notification server: takes sets in, and makes them durable before it answers.
//!
//! Every protocol feeds a [`submission`]. A small set goes straight into the queue. A large one,
//! and any that the queue cannot take, is synced to the [`spool`], from which [`replay`] absorbs it.

mod http;
pub mod indexnow;
mod intake;
mod metrics;
mod outbox;
mod replay;
mod spool;
mod submission;
mod tcp;
mod xml_stream;

pub use intake::{Config, Intake};
pub use spool::{check_spool, repair_spool};

/// The HTTP routes, for a front that passes them on.
pub fn description() -> lcc_net::openapi::OpenApi {
    http::routes().into_description().merge_from(indexnow::description())
}
