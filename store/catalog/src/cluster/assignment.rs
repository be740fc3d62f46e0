//! Sharing the providers among queue managers.
//!
//! A manager joins as a member, with a number that is never given out again, and leases providers
//! under that number. All its leases end together when it fails to renew its membership, on the
//! database's clock. The number is the fence: each commit checks that it is still a member's.

use std::time::Duration;

use lcc_model::ProviderId;

use super::{Catalog, Transaction};
use crate::Result;
use crate::sql::{Column, Db, Param, Value};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Member(u64);

impl Member {
    /// The only manager of a catalog that no other can reach. It needs no lease.
    pub const SOLE: Self = Self(0);
}

impl std::fmt::Display for Member {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl Param for Member {
    fn value(&self) -> Value<'_> {
        self.0.value()
    }
}

impl Column for Member {
    fn read(value: Value) -> Option<Self> {
        u64::read(value).map(Self)
    }
}

/// How the providers that have work are spread.
struct Spread {
    members: u64,
    with_work: u64,
    unleased: u64,
    own: u64,
}

impl Spread {
    fn read(db: &Db, member: Member) -> Result<Self> {
        let (members, with_work, unleased, own) = db.one(
            "SELECT (SELECT COUNT(*) FROM members), COUNT(*), COUNT(*) - COUNT(holder),
                    COUNT(CASE WHEN holder = ?1 AND yielding = 0 THEN 1 END)
             FROM providers WHERE waiting > 0",
            &[&member],
        )?;
        Ok(Self { members, with_work, unleased, own })
    }

    /// How many to take, and how many to give up. The shares add up to all the work.
    fn correction(&self) -> (u64, u64) {
        let share = self.with_work.div_ceil(self.members.max(1));
        (share.saturating_sub(self.own).min(self.unleased), self.own.saturating_sub(share))
    }
}

impl Catalog {
    /// Joins under a new number, ending the membership that this process had before.
    pub fn join(&self, before: Option<Member>, lease: Duration) -> Result<Member> {
        self.write(|tx| {
            before.map(|member| tx.expel(member)).transpose()?;
            tx.totals.revision += 1;
            let member = Member(tx.totals.revision);
            tx.db.execute(
                "INSERT INTO members VALUES (?1, ?2)",
                &[&member, &(tx.db.now()? + lease)],
            )?;
            Ok(member)
        })
    }

    /// Returns false if the membership has ended. It does not wait for other writers.
    pub fn renew(&self, member: Member, lease: Duration) -> Result<bool> {
        self.read(|db| {
            let (sql, now) = (
                "UPDATE members SET expires_at = ?3 WHERE number = ?1 AND expires_at > ?2",
                db.now()?,
            );
            Ok(db.count(sql, &[&member, &now, &(now + lease)])? == 1)
        })
    }

    pub fn leave(&self, member: Member) -> Result<()> {
        self.write(|tx| tx.expel(member))
    }

    /// Ends the memberships that were not renewed in time. Returns the oldest that is left.
    pub fn expel_the_dead(&self) -> Result<Option<Member>> {
        let dead = |db: &Db| {
            db.all::<Member>("SELECT number FROM members WHERE expires_at <= ?1", &[&db.now()?])
        };
        if !self.read(dead)?.is_empty() {
            self.write(|tx| dead(tx.db)?.into_iter().try_for_each(|member| tx.expel(member)))?;
        }
        self.read(|db| db.one("SELECT MIN(number) FROM members", &[]))
    }

    pub fn has_unleased_work(&self) -> Result<bool> {
        let sql = "SELECT id FROM providers WHERE holder IS NULL AND waiting > 0 LIMIT 1";
        Ok(self.read(|db| db.optional::<ProviderId>(sql, &[]))?.is_some())
    }

    /// Leases providers up to an even share, or marks those beyond it to be given up.
    pub fn balance(&self, member: Member) -> Result<()> {
        if self.read(|db| Spread::read(db, member))?.correction() == (0, 0) {
            return Ok(());
        }
        self.write(|tx| {
            if !tx.is_member(member)? {
                return Ok(());
            }
            let (take, give_up) = Spread::read(tx.db, member)?.correction();
            tx.totals.revision += 1;
            tx.db.execute(
                "UPDATE providers SET holder = ?1, yielding = 0, revision = ?2 WHERE id IN (
                     SELECT id FROM providers WHERE holder IS NULL AND waiting > 0 ORDER BY priority DESC, id LIMIT ?3)",
                &[&member, &tx.totals.revision, &take],
            )?;
            tx.db.execute(
                "UPDATE providers SET yielding = 1, revision = ?2 WHERE id IN (
                     SELECT id FROM providers WHERE holder = ?1 AND yielding = 0 AND waiting > 0 LIMIT ?3)",
                &[&member, &tx.totals.revision, &give_up],
            )
        })
    }
}

impl Transaction<'_> {
    /// The fence. Whatever a manager commits for its providers, it asks this first.
    pub fn is_member(&self, member: Member) -> Result<bool> {
        let sql = "SELECT COUNT(*) FROM members WHERE number = ?1 AND expires_at > ?2";
        Ok(member == Member::SOLE || self.db.one(sql, &[&member, &self.db.now()?])?)
    }

    /// Gives up a provider for which nothing is in flight.
    pub fn release_lease(&mut self, member: Member, provider: ProviderId) -> Result<()> {
        let sql = "UPDATE providers SET holder = NULL, yielding = 0 WHERE id = ?1 AND holder = ?2";
        self.db.execute(sql, &[&provider, &member])?;
        self.touch(provider)
    }

    /// A request may have been under way, so each provider's delay begins again.
    fn expel(&mut self, member: Member) -> Result<()> {
        self.totals.revision += 1;
        self.db.execute("DELETE FROM members WHERE number = ?1", &[&member])?;
        self.db.execute(
            "UPDATE providers SET holder = NULL, yielding = 0,
                 rest_until = CASE WHEN rest_until < ?2 AND waiting > 0 THEN ?2 + delay ELSE rest_until END
             WHERE holder = ?1",
            &[&member, &self.now],
        )
    }
}
