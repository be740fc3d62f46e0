//! Small mechanisms that several parts need, each written once.
//!
//! - [`At`] and [`FileError`] name the file in an I/O error.
//! - [`files`] has the file operations that must survive a power cut.
//! - [`NewerFormat`] refuses a file that a later release wrote.
//! - [`unblock`] and [`Blocking`] run blocking work off the async threads.
//! - [`StorageError`] is what an HTTP route needs to know of the store's errors.
//! - [`Backoff`] says how long to wait before the next attempt.
//! - [`SyntaxError`] names the line of a mistake in a settings file.
//! - [`bounds`] divides the machine's memory and open files among the parts. A [`Budget`] divides
//!   one part's among its parties, [`Space`] does so for the disk, and [`FairTurns`] for the threads.
//! - [`WeightedLru`] is a cache of bounded size.
//! - [`Breaker`] keeps callers from queueing for a server that hangs.

mod backoff;
mod blocking;
pub mod bounds;
mod breaker;
mod budget;
mod file_error;
pub mod files;
mod newer_format;
mod space;
mod storage_error;
mod syntax_error;
mod turns;
mod weighted_lru;

pub use backoff::Backoff;
pub use blocking::{Blocking, Panicked, try_unblock, unblock};
pub use breaker::{Attempt, Breaker};
pub use budget::{Budget, Permit};
pub use file_error::{At, FileError};
pub use newer_format::NewerFormat;
pub use space::{Claim, NoRoom, Room, ScratchWriter, Space};
pub use storage_error::StorageError;
pub use syntax_error::SyntaxError;
pub use turns::{FairTurns, Turns, give_way, pace, party_number};
pub use weighted_lru::WeightedLru;
