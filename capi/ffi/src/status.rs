//! How a call ends: its status, and the calling thread's last error.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use lcc_capi::Error;

use crate::c_string::c_string;

/// How a call ended.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    LccOk = 0,
    /// There are no more changes for now, or no more bytes.
    LccEnd = 1,
    /// The cache no longer holds this content. Go on: a later change explains it.
    LccGone = 2,
    /// A failure that has no status of its own.
    LccFailed = -1,
    /// An argument, a filter or a cursor is malformed.
    LccInvalid = -2,
    /// The token is missing, revoked, or not for this provider.
    LccUnauthorized = -3,
    /// The cursor is too old, or from another cache. Select again without one, and drop whatever
    /// that first read does not list.
    LccCursorExpired = -4,
    /// The cache is down, busy or out of reach.
    LccTryLater = -5,
    /// The bytes do not match their hash. Discard those that were read.
    LccDamaged = -6,
}

/// A failed call's status, and the message that `lcc_last_error` will give.
#[derive(Debug, Clone)]
pub(crate) struct Failure {
    status: Status,
    message: String,
}

impl Failure {
    /// The argument `name` is malformed.
    pub(crate) fn invalid(name: &str, why: impl Display) -> Self {
        Self { status: Status::LccInvalid, message: format!("{name}: {why}") }
    }

    pub(crate) fn other(message: impl Display) -> Self {
        Self { status: Status::LccFailed, message: message.to_string() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Setup(_) | Error::Refused { status: 400, .. } => Status::LccInvalid,
            Error::Unauthorized { .. } => Status::LccUnauthorized,
            Error::CursorExpired { .. } => Status::LccCursorExpired,
            Error::TryLater { .. } => Status::LccTryLater,
            Error::Damaged(_) => Status::LccDamaged,
            _ => Status::LccFailed,
        };
        Self { status, message: error.to_string() }
    }
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Runs the body of an exported function, so that neither a failure nor a panic leaves it.
pub(crate) fn guarded(body: impl FnOnce() -> Result<Status, Failure>) -> Status {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        Err(Failure::other(format_args!("a bug in liblcc: {text}")))
    });
    outcome.unwrap_or_else(|Failure { status, message }| {
        // A thread that is ending has nowhere to keep the message, and gets only the status.
        LAST_ERROR.try_with(|last| last.replace(c_string(&message))).ok();
        status
    })
}

/// Why this thread's latest failed call failed, or "". It lasts until the thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn lcc_last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn last_error() -> String {
        LAST_ERROR.with_borrow(|last| last.to_str().unwrap().to_owned())
    }

    #[test]
    fn a_panic_becomes_a_failure_of_its_own_thread() {
        assert_eq!(guarded(|| panic!("oh\0no")), Status::LccFailed);
        assert_eq!(last_error(), "a bug in liblcc: oh\u{fffd}no");
        assert_eq!(std::thread::spawn(last_error).join().unwrap(), "");
    }
}
