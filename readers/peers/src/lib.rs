//! Shares downloads with the other nodes of a trust [`group`] on this network.
//!
//! [`discovery`] finds them. [`sharing`] divides the cache's bodies among them, and [`transfer`]
//! takes the rest from them. The [`server`] answers them from the [`store`].

mod client;
mod contacts;
mod datagram;
mod discovery;
mod download;
mod error;
mod group;
mod multicast;
mod named;
mod node;
mod peers;
mod policy;
mod server;
mod sharing;
mod store;

mod transfer;
mod wire;

pub use download::Sources;
pub use error::Error;
pub use peers::{PeerOptions, Peers};
pub use store::Lookup;
