//! The XML messages of the cache: their schemas, and typed streaming readers and writers.
//!
//! Nothing here does I/O. A reader is fed bytes as they arrive, and is asked for what they
//! complete; a writer appends to a string. The schemas are in `xsd/`.
//!
//! - [`RequestReader`], [`ReplyReader`] and [`mod@write`]: the provider protocol.
//! - [`query`]: the content user's XML API.
//! - [`robot`]: the messages between a multiplexer and its robots.
//! - `lexer`, `tokenizer` and `tag`: the XML parser on which every reader builds.

mod error;
mod lexer;
pub mod query;
mod reply;
mod request;
pub mod robot;
mod tag;
#[cfg(test)]
mod tests;
mod tokenizer;
pub mod write;

pub use error::Error;
pub use reply::{Reply, ReplyReader};
pub use request::{Init, Request, RequestReader, SetStart};

/// The namespace of every message's root.
const NAMESPACE: &str = "http://www.lococa.org/1.0";

/// The longest tag, text run or comment, in code units.
const MAX_TOKEN: usize = 64 << 10;

/// The deepest nesting of elements.
const MAX_DEPTH: usize = 16;
