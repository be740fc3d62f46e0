//! Handles: Rust values that C owns through an opaque pointer.

use crate::status::{Status, guarded};

/// Moves `value` to the heap, and gives C the pointer to it.
pub(crate) fn handle<T>(value: T) -> *mut T {
    Box::into_raw(Box::new(value))
}

/// Drops the value behind a pointer that [`handle`] gave. NULL is ignored.
pub(crate) unsafe fn close<T>(handle: *mut T) {
    guarded(|| {
        if !handle.is_null() {
            // SAFETY: the pointer came from `handle`, and the caller is done with it.
            drop(unsafe { Box::from_raw(handle) });
        }
        Ok(Status::LccOk)
    });
}
