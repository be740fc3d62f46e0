//! Runs [`lcc_markdown::extract`] in a child process, so that no document can crash, stall or
//! exhaust the caller.
//!
//! The child is the running program, started again with [`ARGUMENT`]. It serves one document at a
//! time, and lives until a document ends it or leaves it large.
//!
//! - In the parent, an [`Extractor`] owns the `child`, and talks to it over a `channel` that a
//!   [`Stopper`] can cut. `death` says whose fault it is when the child dies.
//! - In the child, [`serve()`] answers, within the [`Limits`] that `confinement` sets.
//! - `wire` has the messages between the two.

mod channel;
mod child;
mod confinement;
mod death;
mod extractor;
mod failure;
mod limits;
mod serve;
mod stopper;
mod wire;

pub use extractor::Extractor;
pub use failure::Failure;
pub use limits::{Limits, Priority};
pub use serve::{serve, serve_with};
pub use stopper::Stopper;

/// The first argument of the child. A program that uses an [`Extractor`] must look for it before
/// it does anything else, and then call [`serve()`].
pub const ARGUMENT: &str = "--extract-for-parent";
