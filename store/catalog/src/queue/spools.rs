//! What the catalog knows of the spools, in which acknowledged sets wait to be absorbed.
//!
//! Absorbing a spooled set is its *replay*. How far each has got is committed together with what it
//! absorbed, so the set applies once.

use std::collections::HashMap;

use jiff::Timestamp;
use lcc_model::{FullSetReason, ProviderId};
use lcc_sql::{FromRow, Row, batch, from_row, insert};

use crate::database::handles;
use crate::providers::full_sets::want_full_set;
use crate::transaction::Transaction;
use crate::{NodeId, QueueTx, Result, SetNumber};

handles! {
    /// The intake's handle on the records about spools.
    pub struct SpoolsHandle;
}

/// How far a spooled set has been absorbed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReplayProgress {
    pub set: SetNumber,
    /// Where to go on in the spool file.
    pub offset: u64,
    /// The number of notices that have been absorbed.
    pub absorbed: u64,
}

from_row!(ReplayProgress { set: set_number, offset: file_offset, absorbed });

/// What one provider has in one spool.
#[derive(Debug, Clone, Copy)]
pub struct SpoolReport {
    pub provider: ProviderId,
    pub urls: u64,
    /// When the first of its sets there was acknowledged.
    pub oldest_at: Timestamp,
}

impl SpoolsHandle {
    /// The replays that have begun, by the names of their files.
    pub fn replays(&self) -> Result<HashMap<String, ReplayProgress>> {
        let sql = "SELECT spooled_set, set_number, file_offset, absorbed FROM replays";
        let read = |row: &Row| Ok((row.get("spooled_set")?, ReplayProgress::from_row(row)?));
        self.0.read(|db| Ok(db.all_with(sql, &[], read)?.into_iter().collect()))
    }

    /// Deletes the record of a replay. The set's file must be durably gone, or it would be applied
    /// again.
    pub fn forget_replay(&self, name: &str) -> Result<()> {
        self.0.write(|tx| forget_replay(tx, name))
    }

    /// Notes that a spooled set of this provider was lost, so that it is asked for a full set.
    pub fn note_lost_set(&self, provider: ProviderId) -> Result<()> {
        self.0.write(|tx| want_full_set(tx, provider, FullSetReason::CacheCrash))
    }

    /// True if another process, or a front, needs [`Self::report`] to know of this spool.
    pub fn are_reports_wanted(&self) -> Result<bool> {
        Ok(self.0.is_shared() || self.0.one("SELECT is_sub_cache FROM cache", &[])?)
    }

    /// Stores what some providers have in a node's spool. It does not wait for other writers.
    pub fn report(&self, node: NodeId, reports: &[SpoolReport]) -> Result<()> {
        let (empty, others): (Vec<&SpoolReport>, Vec<_>) =
            reports.iter().partition(|it| it.urls == 0);
        self.0.write_unlocked(|db| {
            let keys = batch!(for report in empty => { provider: report.provider, node: node });
            db.delete_all("spool_reports", keys)?;
            let rows = batch!(for SpoolReport { provider, urls, oldest_at } in others => {
                provider: provider, node: node, urls: urls, oldest_at: oldest_at,
            });
            let on_conflict = "ON CONFLICT (provider, node) DO UPDATE SET
                urls = excluded.urls, oldest_at = excluded.oldest_at";
            Ok(db.insert_all("spool_reports", rows, on_conflict)?)
        })
    }

    /// The providers for which a node has reported spooled URLs.
    pub fn reported_by(&self, node: NodeId) -> Result<Vec<ProviderId>> {
        self.0.all("SELECT provider FROM spool_reports WHERE node = ?1", &[&node])
    }
}

impl QueueTx<'_, '_> {
    /// How far the spooled set with this name has got. `None` if its replay has not begun.
    pub fn replay_progress(&self, name: &str) -> Result<Option<ReplayProgress>> {
        let sql = "SELECT set_number, file_offset, absorbed FROM replays WHERE spooled_set = ?1";
        Ok(self.0.db.optional(sql, &[&name])?)
    }

    pub fn save_replay(
        &mut self,
        provider: ProviderId,
        name: &str,
        progress: ReplayProgress,
    ) -> Result<()> {
        insert!(
            self.0.db,
            replays {
                spooled_set: name,
                set_number: progress.set,
                file_offset: progress.offset,
                absorbed: progress.absorbed,
                provider: provider,
            },
            "ON CONFLICT (spooled_set) DO UPDATE SET
                file_offset = excluded.file_offset, absorbed = excluded.absorbed"
        )?;
        Ok(())
    }
}

pub(crate) fn forget_replay(tx: &Transaction, name: &str) -> Result<()> {
    tx.db.execute("DELETE FROM replays WHERE spooled_set = ?1", &[&name])?;
    Ok(())
}
