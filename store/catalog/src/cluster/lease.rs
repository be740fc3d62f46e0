//! Leases: the right of one process to do some work, until a time on the database's clock.
//!
//! A lease's number is never given out again. It is the *fence*: each commit of that work first
//! checks that the lease with its number still lasts, so a process that was paused past its time
//! commits nothing. [`crate::LeaseKeeper`] keeps a lease alive.

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;
use lcc_sql::{Column, Db, Param, Value, insert};

use crate::Result;
use crate::database::handles;
use crate::transaction::Transaction;

handles! {
    /// Takes, renews and ends leases, one step at a time.
    pub struct LeasesHandle;
}

/// What a lease is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LeaseKind {
    /// Fetching for a share of the providers. Each queue manager has one.
    QueueManager,
    /// Delivering subscriptions. One process has it at a time.
    Courier,
}

/// A lease, by its number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lease(i64);

impl Lease {
    /// The lease of the only server of a catalog that no other can reach. It never ends.
    pub const SOLE: Self = Self(0);

    /// The fence: true if it had not ended at `now`. A write may give the time at which it began,
    /// since no other process can take the work over before it commits.
    pub(crate) fn lasts(self, db: &Db, kind: LeaseKind, now: Timestamp) -> Result<bool> {
        if self == Self::SOLE {
            return Ok(true);
        }
        let sql = "SELECT COUNT(*) FROM leases WHERE kind = ?1 AND number = ?2 AND expires_at > ?3";
        Ok(db.one(sql, &[&kind, &self, &now])?)
    }
}

impl LeasesHandle {
    /// Takes a new lease, in place of the one that this process had `before`. `None` while another
    /// process has the only one.
    pub fn acquire(
        &self,
        kind: LeaseKind,
        before: Option<Lease>,
        duration: Duration,
    ) -> Result<Option<Lease>> {
        let is_taken = |db: &Db| {
            let sql = "SELECT COUNT(*) FROM leases WHERE kind = ?1 AND expires_at > ?2";
            Ok(kind == LeaseKind::Courier && db.one(sql, &[&kind, &db.now()?])?)
        };
        // Those that wait ask often, so they first look without the write lock.
        if self.0.read(is_taken)? {
            return Ok(None);
        }
        self.0.write(|tx| {
            if is_taken(tx.db)? {
                return Ok(None);
            }
            match (kind, before) {
                (LeaseKind::Courier, _) => {
                    tx.db.execute("DELETE FROM leases WHERE kind = ?1", &[&kind])?
                }
                (LeaseKind::QueueManager, Some(before)) => end_lease(tx, kind, before)?,
                (LeaseKind::QueueManager, None) => {}
            }
            // The numbers rise, so the lowest is that of the oldest manager.
            tx.totals.revision += 1;
            let lease = Lease(tx.totals.revision as i64);
            insert!(
                tx.db,
                leases { kind: kind, number: lease, expires_at: tx.db.now()? + duration }
            )?;
            Ok(Some(lease))
        })
    }

    /// Lets a lease last for `duration` from now. Returns false if it has ended. It does not wait
    /// for other writers.
    pub fn renew(&self, kind: LeaseKind, lease: Lease, duration: Duration) -> Result<bool> {
        let sql =
            "UPDATE leases SET expires_at = ?4 WHERE kind = ?1 AND number = ?2 AND expires_at > ?3";
        self.0.write_unlocked(|db| {
            let now = db.now()?;
            Ok(db.count(sql, &[&kind, &lease, &now, &(now + duration)])? == 1)
        })
    }

    /// Ends a lease now, so that no other process has to wait for its time.
    pub fn give_up(&self, kind: LeaseKind, lease: Lease) -> Result<()> {
        self.0.write(|tx| end_lease(tx, kind, lease))
    }
}

/// Deletes a lease, and frees the providers that were held under it. A request may have been under
/// way, so each provider's delay begins again.
pub(crate) fn end_lease(tx: &mut Transaction, kind: LeaseKind, lease: Lease) -> Result<()> {
    tx.totals.revision += 1;
    tx.db.execute("DELETE FROM leases WHERE kind = ?1 AND number = ?2", &[&kind, &lease])?;
    let sql = "UPDATE providers SET holder = NULL, yielding = 0,
                   rest_until = CASE WHEN rest_until < ?2 AND waiting > 0
                                     THEN ?2 + delay ELSE rest_until END
               WHERE holder = ?1";
    Ok(tx.db.execute(sql, &[&lease, &tx.now])?)
}

impl Param for LeaseKind {
    fn value(&self) -> Value<'_> {
        match self {
            Self::QueueManager => "manager".value(),
            Self::Courier => "courier".value(),
        }
    }
}

impl fmt::Display for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Param for Lease {
    fn value(&self) -> Value<'_> {
        self.0.value()
    }
}

impl Column for Lease {
    fn read(value: Value) -> Option<Self> {
        i64::read(value).map(Self)
    }
}
