//! Counts of recent fetches, for the charts.

use jiff::{SignedDuration, Timestamp};
use lcc_model::ProviderId;

use super::{Account, Catalog, Transaction};
use crate::Result;
use crate::sql::from_row;

const WHOLE_CACHE: ProviderId = ProviderId(0);
const MINUTE: i64 = 60;
const HOUR: i64 = 3600;

/// What happened in one period.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Activity {
    pub began_at: Timestamp,
    pub fetched: u64,
    pub failed: u64,
    pub bytes: u64,
    /// From notice to commit, summed over the fetches.
    pub waited_ms: u64,
}

from_row!(Activity { began_at, fetched, failed, bytes, waited_ms });

impl Activity {
    pub(super) fn count_fetch(&mut self, noticed_at: Timestamp, now: Timestamp, bytes: u64) {
        self.fetched += 1;
        self.bytes += bytes;
        self.waited_ms += u64::try_from(now.duration_since(noticed_at).as_millis()).unwrap_or(0);
    }
}

/// The start of the period of `seconds` that lies `back` periods before the one of `time`.
fn period(time: Timestamp, seconds: i64, back: i64) -> Timestamp {
    Timestamp::from_second((time.as_second() / seconds - back) * seconds).unwrap_or(time)
}

impl Account<'_, '_> {
    pub(super) fn save_activity(&self) -> Result<()> {
        let Activity { fetched, failed, bytes, waited_ms, .. } = &self.activity;
        if fetched + failed == 0 {
            return Ok(());
        }
        for (provider, seconds) in [(self.id, HOUR), (WHOLE_CACHE, MINUTE)] {
            self.tx.db.execute(
                "INSERT INTO activity VALUES (?1, ?2, ?3, ?4, ?5, ?6)
                 ON CONFLICT (provider, began_at) DO UPDATE SET
                     fetched = activity.fetched + ?3, failed = activity.failed + ?4,
                     bytes = activity.bytes + ?5, waited_ms = activity.waited_ms + ?6",
                &[&provider, &period(self.tx.now, seconds, 0), fetched, failed, bytes, waited_ms],
            )?;
        }
        Ok(())
    }
}

impl Transaction<'_> {
    pub(super) fn forget_old_activity(&mut self) -> Result<()> {
        let sql = "DELETE FROM activity WHERE began_at < ?1";
        self.db.execute(sql, &[&(self.now - SignedDuration::from_hours(48))])
    }
}

impl Catalog {
    /// A provider's last 24 hours, by the hour.
    pub fn provider_activity(&self, id: ProviderId, now: Timestamp) -> Result<Vec<Activity>> {
        self.activity(id, now, HOUR, 24)
    }

    /// The whole cache's last hour, by the minute.
    pub fn cache_activity(&self, now: Timestamp) -> Result<Vec<Activity>> {
        self.activity(WHOLE_CACHE, now, MINUTE, 60)
    }

    fn activity(
        &self,
        id: ProviderId,
        now: Timestamp,
        seconds: i64,
        periods: i64,
    ) -> Result<Vec<Activity>> {
        let sql = "SELECT began_at, fetched, failed, bytes, waited_ms FROM activity
                   WHERE provider = ?1 AND began_at > ?2";
        let rows: Vec<Activity> =
            self.read(|db| db.all(sql, &[&id, &period(now, seconds, periods)]))?;
        let of = |began_at| {
            let row = rows.iter().find(|row| row.began_at == began_at);
            row.copied().unwrap_or(Activity { began_at, ..Activity::default() })
        };
        Ok((0..periods).rev().map(|back| of(period(now, seconds, back))).collect())
    }
}
