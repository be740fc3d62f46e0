//! Makes and applies deltas: GDIFF, and dcz (RFC 9842). It opens no file and no socket.
//!
//! Versions of up to [`IN_MEMORY`] bytes are compared byte by byte. Larger ones stream through
//! [`Signatures`], as does a version that only the other side holds. Whatever the format, a result
//! is checked against its size and SHA-256.

pub mod batch;
mod checked;
mod dcz;
mod edits;
mod error;
mod expected;
mod format;
mod gdiff;
mod matcher;
mod signatures;
#[cfg(test)]
mod tests;
mod zstd_frame;

pub use dcz::DCZ_HEADER;
pub use error::Error;
pub use expected::Expected;
pub use format::{Format, IN_MEMORY, apply, make, write};
pub use signatures::Signatures;
