//! A few connections that threads borrow in turn.

use parking_lot::{Condvar, Mutex};

use crate::{Db, Error, Result};

/// The most connections that a pool opens.
const READERS: usize = 8;

/// The connections for reading and for single statements, opened as they are needed.
pub struct Pool {
    open: Box<dyn Fn() -> Result<Db> + Send + Sync>,
    /// The free slots, each with its connection if one is open. It is a stack, so that the
    /// connection with the warmest cache is used again.
    idle: Mutex<Vec<Option<Db>>>,
    returned: Condvar,
}

/// A slot in use. Dropping it gives it back to the pool, also when its user panics.
struct Loan<'a>(&'a Pool, Option<Db>);

impl Pool {
    pub fn new(open: impl Fn() -> Result<Db> + Send + Sync + 'static) -> Self {
        let idle = Mutex::new((0..READERS).map(|_| None).collect());
        Self { open: Box::new(open), idle, returned: Condvar::new() }
    }

    /// Runs `work` on a connection, waiting for one if all are in use.
    pub fn with<T, E: From<Error>>(&self, work: impl FnOnce(&Db) -> Result<T, E>) -> Result<T, E> {
        let mut idle = self.idle.lock();
        self.returned.wait_while(&mut idle, |idle| idle.is_empty());
        let mut loan = Loan(self, idle.pop().flatten());
        drop(idle);

        let db = loan.1.take().map_or_else(&self.open, Ok)?;
        let result = work(&db);
        // After an error, a fresh connection is the safer one.
        loan.1 = result.is_ok().then_some(db);
        result
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.0.idle.lock().push(self.1.take());
        self.0.returned.notify_one();
    }
}
