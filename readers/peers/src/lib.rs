//! Shares downloads among the readers on one network, so that each body leaves the cache once. This
//! is `--peers` of `lcc pull` and `lcc mirror`.
//!
//! Each reader runs a *node*. The other nodes that know the same secret are its *peers*.
//!
//! - `download` is the entry for a reader, with or without peers. `served_by` says who sent a body.
//! - `peers` starts a node, whose tasks meet in `node`. `group` derives its keys from the secret.
//! - `discovery` finds peers. `multicast` runs it on a socket, and `datagram` encodes its messages.
//!   `named` has the peers that the user lists instead.
//! - `sharing` decides which node fetches each body from the cache, and `transfer` takes the other
//!   bodies from peers.
//! - `client` sends requests to peers, and `contacts` remembers which of them have failed.
//! - `server` answers peers from `local_bodies`, if the `machine` can spare the effort.
//! - `wire` encodes those requests and answers.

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
