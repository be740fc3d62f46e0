use jiff::Timestamp;
use lcc_model::{Origin, ProviderId, Window};

use super::{Activity, Moving, Quota, SetNumber, Transaction};
use crate::Result;
use crate::sql::{Db, from_row};

/// One provider's documents and queue, open for writing.
pub struct Account<'t, 'a> {
    pub(crate) tx: &'t mut Transaction<'a>,
    pub(crate) id: ProviderId,
    pub(crate) counters: Counters,
    pub(super) quota: Quota,
    pub(super) closed: bool,
    pub moving: Moving,
    pub(super) lanes: Vec<LaneRow>,
    pub(super) activity: Activity,
    /// When the notices that are being applied were acknowledged.
    pub(super) noticed_at: Timestamp,
    /// The set that is being applied, or whose fetch is being recorded. It is for the log.
    pub(super) cause: Option<SetNumber>,
    /// Whether the head of the queue that the scheduler holds may be out of date.
    pub(crate) queue_changed: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Counters {
    pub documents: u64,
    pub bytes: u64,
    pub waiting: u64,
    pub arriving: u64,
    pub last_set: i64,
    pub last_place: u64,
    pub last_error: u64,
    pub confirmed_floor: Option<Timestamp>,
}

from_row!(Counters {
    documents,
    bytes,
    waiting,
    arriving,
    last_set,
    last_place,
    last_error,
    confirmed_floor,
});

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LaneRow {
    pub number: u32,
    pub origin: Origin,
    pub window: Option<Window>,
    pub retries: bool,
    pub waiting: u64,
}

from_row!(LaneRow { number, origin, window, retries, waiting });

impl LaneRow {
    pub fn of(db: &Db, provider: ProviderId) -> Result<Vec<Self>> {
        db.all(
            "SELECT lane, origin, fetch_window, retries, waiting FROM lanes
             WHERE provider = ?1 ORDER BY lane",
            &[&provider],
        )
    }
}

impl<'a> Transaction<'a> {
    /// Runs `work` on a provider's account. `None` if the provider is gone.
    pub fn account<T>(
        &mut self,
        id: ProviderId,
        work: impl FnOnce(&mut Account<'_, 'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        let row: Option<(Counters, Quota, bool, Moving)> = self.db.optional(
            "SELECT documents, bytes, waiting, arriving, last_set, last_place, last_error,
                    confirmed_floor, max_files, max_space, closed, moving
             FROM providers WHERE id = ?1",
            &[&id],
        )?;
        let Some((before, quota, closed, moving)) = row else { return Ok(None) };
        let lanes_before = LaneRow::of(self.db, id)?;
        let mut account = Account {
            noticed_at: self.now,
            cause: None,
            tx: self,
            id,
            counters: before.clone(),
            quota,
            closed,
            moving,
            lanes: lanes_before.clone(),
            activity: Activity::default(),
            queue_changed: false,
        };
        let value = work(&mut account)?;
        account.save_lanes(&lanes_before)?;
        account.save_counters(&before)?;
        account.save_activity()?;
        account.trim_errors(before.last_error)?;
        if account.queue_changed {
            self.touch(id)?;
        }
        Ok(Some(value))
    }
}

impl Account<'_, '_> {
    pub fn documents(&self) -> u64 {
        self.counters.documents
    }

    pub fn waiting(&self) -> u64 {
        self.counters.waiting
    }

    #[rustfmt::skip]
    fn save_counters(&mut self, before: &Counters) -> Result<()> {
        let (now, totals) = (&self.counters, &mut self.tx.totals);
        if now == before {
            return Ok(());
        }
        totals.documents = (totals.documents + now.documents).saturating_sub(before.documents);
        totals.bytes = (totals.bytes + now.bytes).saturating_sub(before.bytes);
        totals.waiting = (totals.waiting + now.waiting).saturating_sub(before.waiting);
        self.tx.db.execute(
            "UPDATE providers SET documents = ?2, bytes = ?3, waiting = ?4, arriving = ?5,
                 last_set = ?6, last_place = ?7, last_error = ?8, confirmed_floor = ?9
             WHERE id = ?1",
            &[
                &self.id, &now.documents, &now.bytes, &now.waiting, &now.arriving,
                &now.last_set, &now.last_place, &now.last_error, &now.confirmed_floor,
            ],
        )
    }

    fn save_lanes(&self, before: &[LaneRow]) -> Result<()> {
        for lane in self.lanes.iter().filter(|lane| !before.contains(lane)) {
            let LaneRow { number, origin, window, retries, waiting } = lane;
            if *waiting == 0 {
                let sql = "DELETE FROM lanes WHERE provider = ?1 AND lane = ?2";
                self.tx.db.execute(sql, &[&self.id, number])?;
            } else {
                self.tx.db.execute(
                    "INSERT INTO lanes VALUES (?1, ?2, ?3, ?4, ?5, ?6)
                     ON CONFLICT (provider, lane) DO UPDATE SET waiting = ?6",
                    &[&self.id, number, origin, window, retries, waiting],
                )?;
            }
        }
        Ok(())
    }

    /// Counts one more URL into the lane for these conditions, and returns its number.
    pub(super) fn enter_lane(
        &mut self,
        origin: &str,
        window: Option<&Window>,
        retries: bool,
    ) -> u32 {
        let fits = |lane: &LaneRow| {
            lane.retries == retries
                && lane.origin.as_str() == origin
                && lane.window.as_ref() == window
        };
        let index = self.lanes.iter().position(fits).unwrap_or_else(|| {
            self.lanes.push(LaneRow {
                number: self.lanes.last().map_or(0, |lane| lane.number + 1),
                origin: Origin::from_stored(origin.to_owned()),
                window: window.cloned(),
                retries,
                waiting: 0,
            });
            self.lanes.len() - 1
        });
        self.lanes[index].waiting += 1;
        self.lanes[index].number
    }

    pub(super) fn leave_lane(&mut self, number: u32) {
        if let Some(lane) = self.lanes.iter_mut().find(|lane| lane.number == number) {
            lane.waiting = lane.waiting.saturating_sub(1);
        }
    }
}
