//! Strings that are given to C.

use std::ffi::CString;

/// Copies `text` for C. A NUL inside it becomes U+FFFD, so that the string is not cut short.
pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "\u{fffd}")).unwrap_or_default()
}
