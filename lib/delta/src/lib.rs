//! Makes and applies deltas in two formats: GDIFF, and dcz (RFC 9842). It opens no file or socket.
//!
//! A delta turns an old version, its *base*, into a new one. Versions of up to [`IN_MEMORY`] bytes
//! are compared byte by byte. Larger ones stream through [`Signatures`], as does a base that only
//! the other side holds. In either format, the result is checked against its size and SHA-256.
//!
//! - `format` has the entry points, and [`batch`] carries many small deltas in one exchange.
//! - `matcher` and `signatures` find what two versions share, and express it as `edits`.
//! - `gdiff` and `zstd_frame` encode those edits. `dcz` has the rest of that format.
//! - `checked` holds a result to what was `expected`.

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
