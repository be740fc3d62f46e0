//! Reads the pointers that C passes in. Each must be either null or valid. `name` is the argument's
//! name, for the error message.

use std::ffi::{CStr, c_char};
use std::{fmt::Display, str::FromStr};

use crate::status::Failure;

/// Fails if an argument that must be given was NULL.
pub(crate) fn required<T>(name: &str, value: Option<T>) -> Result<T, Failure> {
    value.ok_or_else(|| Failure::invalid(name, "it must not be NULL"))
}

/// Checks a pointer through which a result is returned, and sets the result to `empty` in case the
/// call fails.
pub(crate) unsafe fn out_parameter<'a, T>(
    name: &str,
    at: *mut T,
    empty: T,
) -> Result<&'a mut T, Failure> {
    required(name, (!at.is_null()).then_some(()))?;
    // SAFETY: the pointer is valid for writing, and is written before a reference is made.
    unsafe {
        at.write(empty);
        Ok(&mut *at)
    }
}

/// Reads a UTF-8 string. NULL gives `None`.
pub(crate) unsafe fn text<'a>(name: &str, at: *const c_char) -> Result<Option<&'a str>, Failure> {
    // SAFETY: the string ends in NUL, and outlives the call.
    let text = (!at.is_null()).then(|| unsafe { CStr::from_ptr(at) }.to_str());
    text.transpose().map_err(|_| Failure::invalid(name, "it is not UTF-8"))
}

/// Reads and parses a string. NULL gives `None`.
pub(crate) unsafe fn parsed<T: FromStr<Err: Display>>(
    name: &str,
    at: *const c_char,
) -> Result<Option<T>, Failure> {
    let value = unsafe { text(name, at) }?.map(str::parse).transpose();
    value.map_err(|invalid| Failure::invalid(name, invalid))
}
