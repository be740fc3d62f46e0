//! Leases: the right of one process to do some work, until a time on the database's clock.
//!
//! A lease's number is never given out again. It is the *fence*: each commit of that work first
//! checks that the lease with its number still lasts, so a process that was paused past its time
//! commits nothing. [`crate::LeaseKeeper`] keeps a lease alive.

use std::fmt;
use std::time::Duration;

use lcc_sql::{Column, Db, Param, Value, insert};

use crate::Result;
use crate::database::handles;
use crate::schema::random_id;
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

impl LeaseKind {
    /// The table that holds these leases, and the column of their numbers.
    fn table(self) -> (&'static str, &'static str) {
        match self {
            Self::QueueManager => ("members", "number"),
            Self::Courier => ("courier", "term"),
        }
    }
}

impl Lease {
    /// The lease of the only server of a catalog that no other can reach. It never ends.
    pub const SOLE: Self = Self(0);

    /// The fence: true if it has not ended.
    pub(crate) fn lasts(self, db: &Db, kind: LeaseKind) -> Result<bool> {
        if self == Self::SOLE {
            return Ok(true);
        }
        let (table, number) = kind.table();
        let sql = format!("SELECT COUNT(*) FROM {table} WHERE {number} = ?1 AND expires_at > ?2");
        Ok(db.one(&sql, &[&self, &db.now()?])?)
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
        match kind {
            LeaseKind::QueueManager => self.0.write(|tx| {
                if let Some(before) = before {
                    expel_manager(tx, before)?;
                }
                // The numbers rise, so the lowest is that of the oldest manager.
                tx.totals.revision += 1;
                let lease = Lease(tx.totals.revision as i64);
                insert!(tx.db, members { number: lease, expires_at: tx.db.now()? + duration })?;
                Ok(Some(lease))
            }),
            LeaseKind::Courier => self.0.read(|db| {
                let (lease, now) = (Lease(random_id()), db.now()?);
                let sql = "UPDATE courier SET term = ?1, expires_at = ?3 WHERE expires_at <= ?2";
                let updated = db.count(sql, &[&lease, &now, &(now + duration)])?;
                Ok((updated == 1).then_some(lease))
            }),
        }
    }

    /// Lets a lease last for `duration` from now. Returns false if it has ended. It does not wait for
    /// other writers.
    pub fn renew(&self, kind: LeaseKind, lease: Lease, duration: Duration) -> Result<bool> {
        let (table, number) = kind.table();
        let sql =
            format!("UPDATE {table} SET expires_at = ?3 WHERE {number} = ?1 AND expires_at > ?2");
        self.0.read(|db| {
            let now = db.now()?;
            Ok(db.count(&sql, &[&lease, &now, &(now + duration)])? == 1)
        })
    }

    /// Ends a lease now, so that no other process has to wait for its time.
    pub fn give_up(&self, kind: LeaseKind, lease: Lease) -> Result<()> {
        match kind {
            LeaseKind::QueueManager => self.0.write(|tx| expel_manager(tx, lease)),
            LeaseKind::Courier => self.renew(kind, lease, Duration::ZERO).map(drop),
        }
    }
}

/// Ends a queue manager's lease, and frees its providers. A request may have been under way, so each
/// provider's delay begins again.
pub(crate) fn expel_manager(tx: &mut Transaction, lease: Lease) -> Result<()> {
    tx.totals.revision += 1;
    tx.db.execute("DELETE FROM members WHERE number = ?1", &[&lease])?;
    tx.db.execute(
        "UPDATE providers SET holder = NULL, yielding = 0,
             rest_until = CASE WHEN rest_until < ?2 AND waiting > 0 THEN ?2 + delay ELSE rest_until END
         WHERE holder = ?1",
        &[&lease, &tx.now],
    )?;
    Ok(())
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
