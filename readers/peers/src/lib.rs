//! Shares downloads with the other nodes of a trust [`group`] on this network.
//!
//! [`discovery`] finds them. [`sharing`] divides the cache's bodies among them, and [`transfer`]
//! takes the rest from them. The [`server`] answers them from the [`local_bodies`].

mod client;
mod contacts;
mod datagram;
mod discovery;
mod download;
mod error;
mod group;
mod local_bodies;
mod machine;
mod multicast;
mod named;
mod node;
mod peers;
mod served_by;
mod server;
mod sharing;

mod transfer;
mod wire;

pub use download::Downloader;
pub use error::Error;
pub use local_bodies::Lookup;
pub use peers::{PeerOptions, Peers};
pub use served_by::ServedBy;
