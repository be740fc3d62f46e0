//! Keeps one provider's installed release at `DIR/current`.
//!
//! [`link`] reports to the cache and hears its plan. The [`installer`] does what the [`agenda`]
//! makes of that plan: it [`stage`]s a release as a [`tree`] beside the live one, and swaps a link
//! on the [`shelf`]. The [`server`] and the [`relay`] only read, from the [`holdings`].

mod agenda;
mod cookie;
mod draft;
mod error;
mod history;
mod holdings;
mod hooks;
mod installer;
mod layout;
mod link;
mod mirror;
mod options;
mod purges;
mod relay;
mod response;
mod server;
mod shelf;
mod site;
mod stage;
mod tree;
mod upstreams;

pub use error::Error;
pub use mirror::Mirror;
pub use options::{Hooks, MirrorOptions};
