//! Counts of recent fetches, for the charts.

use jiff::{SignedDuration, Timestamp};
use lcc_model::ProviderId;
use lcc_sql::{batch, from_row};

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
    /// When it began, and how many fetches succeeded and failed.
    pub fn outcomes(&self) -> (Timestamp, [u64; 2]) {
        (self.began_at, [self.fetched, self.failed])
    }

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

/// Deletes the counts that no chart shows any more.
pub(crate) fn forget_old_activity(tx: &Transaction) -> Result<()> {
    let sql = "DELETE FROM activity WHERE began_at < ?1";
    tx.db.execute(sql, &[&(tx.now - SignedDuration::from_hours(48))])?;
    Ok(())
}

/// Adds one transaction's counts to each provider's hour, and their sum to the whole cache's minute.
pub(crate) fn record_activity(
    tx: &Transaction,
    providers: impl Iterator<Item = (ProviderId, Activity)>,
) -> Result<()> {
    let (mut rows, mut sum) = (Vec::new(), Activity::default());
    for (id, counts) in providers.filter(|(_, counts)| counts.fetched + counts.failed > 0) {
        sum.fetched += counts.fetched;
        sum.failed += counts.failed;
        sum.bytes += counts.bytes;
        sum.waited_ms += counts.waited_ms;
        rows.push((id, HOUR, counts));
    }
    if !rows.is_empty() {
        rows.push((WHOLE_CACHE, MINUTE, sum));
    }
    let rows = batch!(for (provider, seconds, counts) in rows => {
        provider: provider,
        began_at: period(tx.now, seconds, 0),
        fetched: counts.fetched,
        failed: counts.failed,
        bytes: counts.bytes,
        waited_ms: counts.waited_ms,
    });
    let on_conflict = "ON CONFLICT (provider, began_at) DO UPDATE SET
        fetched = activity.fetched + excluded.fetched, failed = activity.failed + excluded.failed,
        bytes = activity.bytes + excluded.bytes, waited_ms = activity.waited_ms + excluded.waited_ms";
    Ok(tx.db.insert_all("activity", rows, on_conflict)?)
}
