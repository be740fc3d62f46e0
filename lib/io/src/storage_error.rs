//! What an HTTP route needs to know of the store's errors, without depending on the store.

use std::fmt::Display;

/// A failure to read or write the cache's data.
pub trait StorageError: Display {
    /// The name of the sub-cache that failed, if this is a front's error.
    fn sub_cache(&self) -> Option<&str> {
        None
    }
}
