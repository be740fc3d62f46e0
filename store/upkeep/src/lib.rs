//! Compaction, checking and repair. Each works in short steps, so it can run beside a server.

mod check;
mod compact;
#[cfg(fuzzing)]
pub mod fuzzing;
mod repair;
mod shrink;

pub use check::{Damage, Findings};
pub use compact::{Compacted, Compactor, Effort};
pub use repair::Repaired;
