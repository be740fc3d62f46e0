//! Handles: Rust values that C owns through an opaque pointer.

use crate::status::{Status, guarded};

pub(crate) fn handle<T>(value: T) -> *mut T {
    Box::into_raw(Box::new(value))
}

pub(crate) unsafe fn close<T>(handle: *mut T) {
    guarded(|| {
        // SAFETY: it came from `handle`, and the caller is done with it.
        drop((!handle.is_null()).then(|| unsafe { Box::from_raw(handle) }));
        Ok(Status::LccOk)
    });
}
