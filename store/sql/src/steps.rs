//! For tests: the work of each statement, counted in steps of SQLite's virtual machine.

use std::cell::RefCell;

thread_local! {
    static COSTLIEST: RefCell<(i32, String)> = RefCell::default();
}

/// Records how many steps a statement took. SQLite tells that only when it is used again.
pub(crate) fn record(sql: &str, steps: i32) {
    COSTLIEST.with_borrow_mut(|costliest| {
        if steps > costliest.0 {
            *costliest = (steps, sql.into());
        }
    });
}

/// The steps and text of this thread's costliest statement since the last call.
pub fn take_costliest() -> (i32, String) {
    COSTLIEST.take()
}
