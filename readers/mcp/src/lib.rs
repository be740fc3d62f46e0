//! Gives an assistant the cache's text, by the Model Context Protocol over standard input and output.
//! This is `lcc mcp`. It reads the cache only through `lcc-capi`, and writes nothing.
//!
//! - `server` speaks the protocol.
//! - `search`, `read`, `changes` and `diff` are the four tools. `tool` is what they have in common.
//! - `source` is what they read from. It leaves out what a site refuses for `ai-input`.

mod changes;
mod diff;
mod read;
mod search;
mod server;
mod source;
mod tool;

pub use server::{BrokenSession, serve};
pub use source::Source;
