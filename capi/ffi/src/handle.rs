//! Handles: Rust values that C owns through an opaque pointer.

use crate::status::{Status, guarded};

pub(crate) fn handle<T>(value: T) -> *mut T {
    Box::into_raw(Box::new(value))
}

pub(crate) unsafe fn close<T>(handle: *mut T) {
    guarded(|| {
        if !handle.is_null() {
            // SAFETY: the pointer came from `handle`, and the caller is done with it.
            drop(unsafe { Box::from_raw(handle) });
        }
        Ok(Status::LccOk)
    });
}
