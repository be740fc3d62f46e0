//! The order of a provider's sets, where several processes take them.
//!
//! Each *intake* reports its spool before it acknowledges a set there, and *beats* to say that its
//! reports are complete. A set waits for the earlier ones in other spools, and for any intake whose
//! last beat is old, since that one may be acknowledging sets that it cannot report.
//!
//! An intake that stays silent is passed over. If it returns, its old sets may be *overtaken*.

use std::collections::HashSet;
use std::time::Duration;

use jiff::Timestamp;
use lcc_model::ProviderId;
use lcc_sql::{batch, insert};

use crate::maintenance::CLOCK_SLACK;
use crate::schema::random_id;
use crate::{NodeId, ProviderTx, QueueTx, Result, SpoolsHandle};

/// For this long after a beat, an intake acknowledges no set that it has not reported.
pub const INTAKE_TRUSTED_FOR: Duration = Duration::from_secs(2);

/// When a set was acknowledged, by the catalog's clock, and by whom.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Receipt {
    pub at: Timestamp,
    pub node: NodeId,
    /// A random number, by which the set is known if it arrives a second time.
    pub tag: i64,
}

/// Where a set stands among its provider's sets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetOrder {
    InOrder,
    /// A set that another node acknowledged later has been applied first. This one must not undo it.
    Overtaken,
}

/// What tells one beat from every other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Beat(i64);

impl SpoolsHandle {
    /// True if other processes may be taking sets too.
    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    /// The time by the catalog's clock.
    pub fn now(&self) -> Result<Timestamp> {
        self.0.read(|db| Ok(db.now()?))
    }

    /// The same, and the last beat that the catalog has of a node.
    pub fn last_beat(&self, node: NodeId) -> Result<(Timestamp, Option<Beat>)> {
        let sql = "SELECT beat FROM intakes WHERE node = ?1";
        self.0.read(|db| Ok((db.now()?, db.optional(sql, &[&node])?.map(Beat))))
    }

    /// Says that a node has reported every set that it had acknowledged `by` that time. One that
    /// `is_stopped` will acknowledge no more.
    pub fn beat(&self, node: NodeId, by: Timestamp, is_stopped: bool) -> Result<Beat> {
        let beat = random_id();
        self.0.write_unlocked(|db| {
            insert!(
                db,
                intakes { node: node, joined_at: by, seen_at: by, beat: beat, is_stopped: is_stopped },
                "ON CONFLICT (node) DO UPDATE SET
                    seen_at = excluded.seen_at, beat = excluded.beat, is_stopped = excluded.is_stopped"
            )?;
            Ok(Beat(beat))
        })
    }

    /// Notes that a node has started. A set that it was killed before it could report may have been
    /// overtaken.
    pub fn note_start(&self, node: NodeId) -> Result<()> {
        let sql = "UPDATE intakes SET joined_at = ?2 WHERE node = ?1";
        self.0.write_unlocked(|db| Ok(db.execute(sql, &[&node, &db.now()?])?))
    }

    /// Stops waiting for the nodes whose last beat was before `time`, or lies in the future of `now`.
    /// Returns how many of them may hold sets.
    pub fn pass_over_silent(&self, time: Timestamp, now: Timestamp) -> Result<usize> {
        let sql = "DELETE FROM intakes WHERE seen_at < ?1 OR seen_at > ?2 RETURNING is_stopped";
        let stopped: Vec<bool> =
            self.0.write_unlocked(|db| Ok(db.all(sql, &[&time, &(now + CLOCK_SLACK)])?))?;
        Ok(stopped.into_iter().filter(|is_stopped| !is_stopped).count())
    }
}

impl QueueTx<'_, '_> {
    /// Those of these providers whose set at `node` has to wait for another node. Each comes with the
    /// time of its acknowledgement, or with `None` if it is yet to be acknowledged.
    pub fn waiting_for_others(
        &self,
        node: NodeId,
        sets: &[(ProviderId, Option<Timestamp>)],
    ) -> Result<HashSet<ProviderId>> {
        let (mut waiting, now) = (HashSet::new(), self.0.now);
        if self.0.db.postgres().is_none() || sets.is_empty() {
            return Ok(waiting);
        }
        // A set whose replay has begun is the provider's newest, and is finished first.
        let sql = "SELECT i.node FROM intakes i
                   WHERE i.node <> ?1 AND ((i.is_stopped = 0 AND i.seen_at < ?3) OR EXISTS (
                       SELECT 1 FROM spool_reports r JOIN providers p ON p.id = r.provider
                       WHERE r.provider = ?2 AND r.node = i.node AND ((r.oldest_at, r.node) < (?4, ?1)
                           OR (p.newest_set_at, p.newest_set_node) = (r.oldest_at, r.node))))
                   LIMIT 1";
        let rows = batch!(for (provider, at) in sets => {
            own_node: node,
            own_provider: provider,
            trusted_since: at.unwrap_or(now).min(now) - INTAKE_TRUSTED_FOR,
            own_time: at.unwrap_or(Timestamp::MAX),
        });
        self.0.db.each_for(sql, rows, &mut |index, _| {
            waiting.insert(sets[index].0);
            Ok(())
        })?;
        Ok(waiting)
    }
}

impl ProviderTx<'_, '_> {
    /// Records that a set is being applied before its acknowledgement.
    pub fn record_arrival(&mut self, Receipt { at, node, .. }: Receipt) {
        let now = self.tx.now;
        self.noticed_at = at.min(now);
        let counters = &mut self.state().counters;
        (counters.newest_set_at, counters.newest_set_node) = (now, node.0);
    }

    /// Records that such a set needs no replay. Its intake spools it too, if the commit is not
    /// answered in time.
    pub fn record_applied(&mut self, receipt: Receipt) {
        self.state().counters.newest_set_tag = receipt.tag;
    }

    pub fn has_applied(&self, receipt: Receipt) -> bool {
        self.set.providers[&self.id].counters.newest_set_tag == receipt.tag
    }

    /// Records that a spooled set is being applied, and says whether it comes in order.
    pub fn record_receipt(&mut self, Receipt { at, node, .. }: Receipt) -> Result<SetOrder> {
        let (db, now) = (self.tx.db, self.tx.now);
        self.noticed_at = at.min(now);
        // A set that seems to be from the future was acknowledged under a wrong clock.
        let latest_possible = now.max(at) + CLOCK_SLACK;
        let counters = &mut self.state().counters;
        let is_later = counters.newest_set_at > at && counters.newest_set_at <= latest_possible;
        if is_later && counters.newest_set_node != node.0 {
            // Unless this node was passed over, the two were on their way at once, in no order.
            let sql = "SELECT COUNT(*) FROM intakes WHERE node = ?1 AND joined_at <= ?2";
            if db.one::<u64>(sql, &[&node, &at])? == 0 {
                return Ok(SetOrder::Overtaken);
            }
        }
        (counters.newest_set_at, counters.newest_set_node) = (at, node.0);
        Ok(SetOrder::InOrder)
    }
}
