//! Counts of recent fetches, for the charts.

use jiff::{SignedDuration, Timestamp};
use lcc_model::ProviderId;
use lcc_sql::{from_row, insert};

use crate::transaction::Transaction;
use crate::{ProvidersHandle, Result};

/// The provider under which the whole cache's counts are stored.
const WHOLE_CACHE: ProviderId = ProviderId(0);
const MINUTE: i64 = 60;
const HOUR: i64 = 3600;

/// The fetches of one period.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Activity {
    pub began_at: Timestamp,
    pub fetched: u64,
    pub failed: u64,
    pub bytes: u64,
    /// The time from notice to commit, summed over the fetches.
    pub waited_ms: u64,
}

from_row!(Activity { began_at, fetched, failed, bytes, waited_ms });

impl Activity {
    pub(crate) fn count_fetch(&mut self, noticed_at: Timestamp, now: Timestamp, bytes: u64) {
        self.fetched += 1;
        self.bytes += bytes;
        self.waited_ms += u64::try_from(now.duration_since(noticed_at).as_millis()).unwrap_or(0);
    }
}

/// The start of the period of `seconds` that lies `back` periods before the one of `time`.
fn period(time: Timestamp, seconds: i64, back: i64) -> Timestamp {
    Timestamp::from_second((time.as_second() / seconds - back) * seconds).unwrap_or(time)
}

impl ProvidersHandle {
    /// A provider's last 24 hours, by the hour.
    pub fn activity(&self, id: ProviderId, now: Timestamp) -> Result<Vec<Activity>> {
        self.periods(id, now, HOUR, 24)
    }

    /// The whole cache's last hour, by the minute.
    pub fn cache_activity(&self, now: Timestamp) -> Result<Vec<Activity>> {
        self.periods(WHOLE_CACHE, now, MINUTE, 60)
    }

    fn periods(
        &self,
        id: ProviderId,
        now: Timestamp,
        seconds: i64,
        periods: i64,
    ) -> Result<Vec<Activity>> {
        let sql = "SELECT began_at, fetched, failed, bytes, waited_ms FROM activity
                   WHERE provider = ?1 AND began_at > ?2";
        let rows: Vec<Activity> = self.0.all(sql, &[&id, &period(now, seconds, periods)])?;
        let of = |began_at| {
            let row = rows.iter().find(|row| row.began_at == began_at);
            row.copied().unwrap_or(Activity { began_at, ..Activity::default() })
        };
        Ok((0..periods).rev().map(|back| of(period(now, seconds, back))).collect())
    }
}

/// Adds one transaction's counts to the provider's hour, and to the whole cache's minute.
pub(crate) fn record_activity(tx: &Transaction, id: ProviderId, counts: &Activity) -> Result<()> {
    if counts.fetched + counts.failed == 0 {
        return Ok(());
    }
    for (provider, seconds) in [(id, HOUR), (WHOLE_CACHE, MINUTE)] {
        insert!(
            tx.db,
            activity {
                provider: provider,
                began_at: period(tx.now, seconds, 0),
                fetched: counts.fetched,
                failed: counts.failed,
                bytes: counts.bytes,
                waited_ms: counts.waited_ms,
            },
            "ON CONFLICT (provider, began_at) DO UPDATE SET
                fetched = activity.fetched + excluded.fetched,
                failed = activity.failed + excluded.failed,
                bytes = activity.bytes + excluded.bytes,
                waited_ms = activity.waited_ms + excluded.waited_ms"
        )?;
    }
    Ok(())
}

/// Deletes the counts that no chart shows any more.
pub(crate) fn forget_old_activity(tx: &Transaction) -> Result<()> {
    let sql = "DELETE FROM activity WHERE began_at < ?1";
    tx.db.execute(sql, &[&(tx.now - SignedDuration::from_hours(48))])?;
    Ok(())
}
