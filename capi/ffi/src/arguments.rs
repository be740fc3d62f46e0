//! Pointers and strings on their way from and to C. A pointer is either null or valid.

use std::ffi::{CStr, c_char};
use std::{fmt::Display, str::FromStr};

use crate::status::Failure;

pub(crate) fn required<T>(name: &str, value: Option<T>) -> Result<T, Failure> {
    value.ok_or_else(|| Failure::invalid(name, "it must not be NULL"))
}

/// The place for a result, set to `empty` in case the call fails.
pub(crate) unsafe fn out_parameter<'a, T>(
    name: &str,
    at: *mut T,
    empty: T,
) -> Result<&'a mut T, Failure> {
    required(name, (!at.is_null()).then_some(()))?;
    // SAFETY: it is valid for writing, and initialised before a reference to it is made.
    unsafe {
        at.write(empty);
        Ok(&mut *at)
    }
}

pub(crate) unsafe fn text<'a>(name: &str, at: *const c_char) -> Result<Option<&'a str>, Failure> {
    // SAFETY: it ends in NUL, and outlives the call.
    let text = (!at.is_null()).then(|| unsafe { CStr::from_ptr(at) }.to_str());
    text.transpose().map_err(|_| Failure::invalid(name, "it is not UTF-8"))
}

pub(crate) unsafe fn parsed<T: FromStr<Err: Display>>(
    name: &str,
    at: *const c_char,
) -> Result<Option<T>, Failure> {
    let value = unsafe { text(name, at) }?.map(str::parse).transpose();
    value.map_err(|invalid| Failure::invalid(name, invalid))
}
