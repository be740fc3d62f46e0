//! Keeps one provider's installed release at `DIR/current`.
//!
//! [`reporting`] reports to the cache and hears its plan. The [`installer`] does what the [`progress`]
//! makes of that plan: it [`stage`]s a release as a [`tree`] beside the live one, and swaps a link
//! on the [`release_dir`]. The [`server`] and the [`relay`] only read, from the [`local_content`].

mod cookie;
mod draft;
mod error;
mod history;
mod hooks;
mod installer;
mod layout;
mod local_content;
mod mirror;
mod options;
mod progress;
mod purges;
mod relay;
mod release_dir;
mod reporting;
mod response;
mod server;
mod shared;
mod stage;
mod tree;
mod upstreams;

pub use error::Error;
pub use mirror::Mirror;
pub use options::{Hooks, MirrorOptions};
