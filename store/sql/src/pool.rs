//! A few connections that threads borrow in turn.

use parking_lot::{Condvar, Mutex};

use crate::{Address, Db, Error, OpenAs, Postgres, Result};

/// The most connections that a pool opens.
const READERS: usize = 8;

/// The connections for reading and for single statements, opened as they are needed.
pub struct Pool {
    address: Address,
    open_as: OpenAs,
    /// The free slots, each with its connection if one is open. It is a stack, so that the
    /// connection with the warmest cache is used again.
    idle: Mutex<Vec<Option<Db>>>,
    returned: Condvar,
}

/// A slot in use. Dropping it gives it back to the pool, also when its user panics.
struct Loan<'a>(&'a Pool, Option<Db>);

impl Pool {
    pub fn new(address: Address, open_as: OpenAs) -> Self {
        let idle = Mutex::new((0..READERS).map(|_| None).collect());
        Self { address, open_as, idle, returned: Condvar::new() }
    }

    fn open(&self) -> Result<Db> {
        let db = Db::open(&self.address, self.open_as)?;
        db.postgres().map(Postgres::prepare_for_pool).transpose()?;
        Ok(db)
    }

    /// Runs `work` on a connection, waiting for one if all are in use.
    pub fn with<T, E: From<Error>>(&self, work: impl FnOnce(&Db) -> Result<T, E>) -> Result<T, E> {
        let mut idle = self.idle.lock();
        self.returned.wait_while(&mut idle, |idle| idle.is_empty());
        let mut loan = Loan(self, idle.pop().flatten());
        drop(idle);

        let db = loan.1.take().map_or_else(|| self.open(), Ok)?;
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
