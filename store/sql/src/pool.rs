//! A few connections that threads borrow in turn.

use std::collections::VecDeque;
use std::sync::mpsc::{SyncSender, sync_channel};

use parking_lot::Mutex;

use crate::{Address, Db, Error, OpenAs, Postgres, Result};

/// The most connections that a pool opens.
const READERS: usize = 8;

/// The connections for reading and for single statements, opened as they are needed.
pub struct Pool {
    address: Address,
    open_as: OpenAs,
    slots: Mutex<Slots>,
}

/// A slot has its connection, if that is open.
struct Slots {
    /// A stack, so that the connection with the warmest cache is used again.
    free: Vec<Option<Db>>,
    /// The threads that wait for one. They are served in order, so that busy ones starve no other.
    line: VecDeque<SyncSender<Option<Db>>>,
}

/// A slot in use. Dropping it gives it back to the pool, also when its user panics.
struct Loan<'a>(&'a Pool, Option<Db>);

impl Pool {
    pub fn new(address: Address, open_as: OpenAs) -> Self {
        let slots = Slots { free: (0..READERS).map(|_| None).collect(), line: VecDeque::new() };
        Self { address, open_as, slots: slots.into() }
    }

    fn borrow(&self) -> Loan<'_> {
        let mut slots = self.slots.lock();
        if let Some(slot) = slots.free.pop() {
            return Loan(self, slot);
        }
        let (place, turn) = sync_channel(1);
        slots.line.push_back(place);
        drop(slots);
        Loan(self, turn.recv().ok().flatten())
    }

    fn open(&self) -> Result<Db> {
        let db = Db::open(&self.address, self.open_as)?;
        db.postgres().map(Postgres::prepare_for_pool).transpose()?;
        Ok(db)
    }

    /// Runs `work` on a connection, waiting for one if all are in use.
    pub fn with<T, E: From<Error>>(&self, work: impl FnOnce(&Db) -> Result<T, E>) -> Result<T, E> {
        let mut loan = self.borrow();
        let db = loan.1.take().map_or_else(|| self.open(), Ok)?;
        let result = work(&db);
        // After an error, a fresh connection is the safer one.
        loan.1 = result.is_ok().then_some(db);
        result
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let mut slots = self.0.slots.lock();
        match slots.line.pop_front() {
            Some(next) => drop(next.send(self.1.take())),
            None => slots.free.push(self.1.take()),
        }
    }
}
