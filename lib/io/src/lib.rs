//! Small mechanisms that several parts need, each written once.
//!
//! - [`At`] and [`FileError`] name the file in an I/O error.
//! - [`files`] has the file operations that must survive a power cut.
//! - [`NewerFormat`] refuses a file that a later release wrote.
//! - [`unblock`] and [`Blocking`] run blocking work off the async threads.
//! - [`StorageError`] is what an HTTP route needs to know of the store's errors.
//! - [`Backoff`] says how long to wait before the next attempt.
//! - [`SyntaxError`] names the line of a mistake in a settings file.

mod backoff;
mod blocking;
mod file_error;
pub mod files;
mod newer_format;
mod storage_error;
mod syntax_error;

pub use backoff::Backoff;
pub use blocking::{Blocking, Panicked, try_unblock, unblock};
pub use file_error::{At, FileError};
pub use newer_format::NewerFormat;
pub use storage_error::StorageError;
pub use syntax_error::SyntaxError;
