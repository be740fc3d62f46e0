//! What the one process that delivers subscriptions reads and writes.
//!
//! It serves for a *term*, which ends when it is not renewed in time, on the database's clock. The
//! term's number is the fence: under an ended term nothing is handed out, and nothing recorded.

use std::time::Duration;

use lcc_model::{SubscriptionId, Watched};

use super::{Catalog, Progress, Subscription, random_id};
use crate::sql::{Db, Mode};
use crate::{Cursors, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Term(i64);

/// The confirmed subscriptions.
pub struct Roster {
    pub revision: u64,
    pub entries: Vec<(SubscriptionId, Watched)>,
}

impl Term {
    /// That of the only server of a catalog that no other can reach. It never ends.
    const SOLE: Self = Self(0);

    fn lasts(self, db: &Db) -> Result<bool> {
        let sql = "SELECT COUNT(*) FROM courier WHERE term = ?1 AND expires_at > ?2";
        Ok(self == Self::SOLE || db.one(sql, &[&self.0, &db.now()?])?)
    }
}

impl Catalog {
    /// `None` while another process's term lasts. It does not wait for other writers.
    pub fn begin_term(&self, lease: Duration) -> Result<Option<Term>> {
        if !self.is_shared() {
            return Ok(Some(Term::SOLE));
        }
        self.read(|db| {
            let (term, now) = (random_id(), db.now()?);
            let sql = "UPDATE courier SET term = ?1, expires_at = ?3 WHERE expires_at <= ?2";
            Ok((db.count(sql, &[&term, &now, &(now + lease)])? == 1).then_some(Term(term)))
        })
    }

    /// Lets a term last for `lease` from now. Returns false if it has ended.
    pub fn renew_term(&self, term: Term, lease: Duration) -> Result<bool> {
        let sql = "UPDATE courier SET expires_at = ?3 WHERE term = ?1 AND expires_at > ?2";
        let renew = |db: &Db| {
            let now = db.now()?;
            Ok(db.count(sql, &[&term.0, &now, &(now + lease)])? == 1)
        };
        Ok(term == Term::SOLE || self.read(renew)?)
    }

    /// `None` if it is still at the revision that is `known`.
    pub fn roster(&self, known: Option<u64>) -> Result<Option<Roster>> {
        self.read(|db| {
            // The revision first: a list that is newer than its revision is only read again.
            let revision = db.one("SELECT revision FROM roster", &[])?;
            let sql = "SELECT id, watched, is_prefix FROM subscriptions WHERE confirmed = 1";
            let read = || db.all(sql, &[]).map(|entries| Roster { revision, entries });
            (known != Some(revision)).then(read).transpose()
        })
    }

    /// `None` if the subscription or the term has ended.
    pub fn subscription_in(&self, term: Term, id: SubscriptionId) -> Result<Option<Subscription>> {
        if self.read(|db| term.lasts(db))? { self.subscription(id) } else { Ok(None) }
    }

    #[rustfmt::skip]
    pub fn save_progress(&self, term: Term, id: SubscriptionId, progress: &Progress) -> Result<()> {
        let Progress { cursor, baseline, resync, due_at, failures, error, delivered_at } = progress;
        self.write_in_term(term, |db| db.execute(
            "UPDATE subscriptions SET feed_cursor = ?2, baseline = ?3, resync = ?4, due_at = ?5,
                 failures = ?6, error = ?7, delivered_at = ?8 WHERE id = ?1",
            &[&id, cursor, baseline, resync, due_at, failures, error, delivered_at],
        ))
    }

    /// Moves subscriptions on to `cursor`, before which there is nothing for them.
    pub fn skip_to(&self, term: Term, ids: &[SubscriptionId], cursor: &Cursors) -> Result<()> {
        let sql = "UPDATE subscriptions SET feed_cursor = ?2 WHERE id = ?1";
        ids.chunks(1000).try_for_each(|ids| {
            self.write_in_term(term, |db| {
                ids.iter().try_for_each(|id| db.execute(sql, &[id, cursor]))
            })
        })
    }

    /// Not synced: if a power cut undoes it, some changes are delivered again.
    fn write_in_term(&self, term: Term, work: impl FnOnce(&Db) -> Result<()>) -> Result<()> {
        self.write_in(Mode::Unsynced, |tx| if term.lasts(tx.db)? { work(tx.db) } else { Ok(()) })
    }
}
