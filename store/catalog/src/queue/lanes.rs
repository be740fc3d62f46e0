//! Lanes. A lane holds those of a provider's URLs that wait for the same origin and window, so that
//! a closed window or a paused origin holds up no other URL.

use jiff::Timestamp;
use lcc_model::{Origin, Prefix, ProviderId, Window};
use lcc_sql::{Db, FromRow, Row, batch};

use crate::working_set::url_state::QueueRow;
use crate::{Outage, Result};

/// A row of the `lanes` table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LaneRow {
    pub number: u32,
    pub origin: Origin,
    pub window: Option<Window>,
    /// True if it holds the URLs that wait for a time, such as that of a retry.
    pub retries: bool,
    /// The prefix under which its URLs are held, if they are.
    pub held_under: Option<Prefix>,
    pub outage: Option<Outage>,
    pub waiting: u64,
    /// True if its rows are the tracker's.
    pub is_polled: bool,
}

/// The columns that a [`LaneRow`] is read from, of `lanes l`.
macro_rules! lane_columns {
    () => {
        "l.lane, l.origin, l.fetch_window, l.retries, l.waiting AS lane_waiting, l.held_under,
         l.outage_rounds, l.outage_lasted, l.outage_seen_at, l.outage_until, l.is_polled"
    };
}
pub(crate) use lane_columns;

impl FromRow for LaneRow {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        Ok(Self {
            number: row.get("lane")?,
            origin: row.get("origin")?,
            window: row.get("fetch_window")?,
            retries: row.get("retries")?,
            held_under: row.get("held_under")?,
            outage: Some(Outage::from_row(row)?).filter(|outage| outage.rounds > 0),
            waiting: row.get("lane_waiting")?,
            is_polled: row.get("is_polled")?,
        })
    }
}

/// One provider's lanes during a write.
#[derive(Default)]
pub(crate) struct Lanes {
    rows: Vec<LaneRow>,
    /// The rows as the table has them.
    saved: Vec<LaneRow>,
}

impl Lanes {
    pub fn new(rows: Vec<LaneRow>) -> Self {
        Self { saved: rows.clone(), rows }
    }

    pub fn iter(&self) -> impl Iterator<Item = &LaneRow> {
        self.rows.iter()
    }

    /// Counts a row into the lane that its fetch URL, window, due time and hold call for, and returns
    /// that lane's number.
    pub fn enter(&mut self, row: &QueueRow) -> u32 {
        let (origin, window) = (row.update.fetch.origin_str(), row.update.window.as_ref());
        let retries = row.key.due != Timestamp::UNIX_EPOCH;
        let held_under = row.hold.as_ref().map(|hold| &hold.under);
        let fits = |lane: &LaneRow| {
            lane.retries == retries
                && lane.is_polled == row.poll.is_some()
                && lane.origin.as_str() == origin
                && lane.window.as_ref() == window
                && lane.held_under.as_ref() == held_under
        };
        let index = self.rows.iter().position(fits).unwrap_or_else(|| {
            self.rows.push(LaneRow {
                number: self.rows.last().map_or(0, |lane| lane.number + 1),
                origin: Origin::from_stored(origin.to_owned()),
                window: window.cloned(),
                retries,
                held_under: held_under.cloned(),
                outage: None,
                waiting: 0,
                is_polled: row.poll.is_some(),
            });
            self.rows.len() - 1
        });
        self.rows[index].waiting += 1;
        self.rows[index].number
    }

    /// Counts one URL out of a lane.
    pub fn leave(&mut self, number: u32) {
        if let Some(lane) = self.rows.iter_mut().find(|lane| lane.number == number) {
            lane.waiting = lane.waiting.saturating_sub(1);
        }
    }
}

impl LaneRow {
    /// Asks for the lanes of each of these providers. The result reads them, in order.
    pub fn ask<'a>(
        db: &'a Db,
        providers: &'a [ProviderId],
    ) -> Result<impl FnOnce() -> Result<Vec<Vec<Self>>> + 'a> {
        let sql =
            concat!("SELECT ", lane_columns!(), " FROM lanes l WHERE provider = ?1 ORDER BY lane");
        let asked = db.ask_for(sql, batch!(for id in providers => { provider: id }))?;
        Ok(|| {
            let mut lanes = vec![Vec::new(); providers.len()];
            asked.each(&mut |index, row| {
                lanes[index].push(Self::from_row(row)?);
                Ok(())
            })?;
            Ok(lanes)
        })
    }
}

/// Writes the lanes that changed, and deletes those that are empty.
pub(crate) fn save_lanes<'l>(
    db: &Db,
    providers: impl Iterator<Item = (ProviderId, &'l Lanes)>,
) -> Result<()> {
    let changed = providers.flat_map(|(id, lanes)| {
        lanes.iter().filter(|lane| !lanes.saved.contains(lane)).map(move |lane| (id, lane))
    });
    let (empty, others): (Vec<_>, Vec<_>) = changed.partition(|(_, lane)| lane.waiting == 0);
    db.delete_all("lanes", batch!(for (id, lane) in empty => { provider: id, lane: lane.number }))?;
    let rows = batch!(for (id, lane) in others => {
        provider: id,
        lane: lane.number,
        origin: lane.origin,
        fetch_window: lane.window,
        retries: lane.retries,
        held_under: lane.held_under,
        waiting: lane.waiting,
        is_polled: lane.is_polled,
    });
    Ok(db.insert_all(
        "lanes",
        rows,
        "ON CONFLICT (provider, lane) DO UPDATE SET waiting = excluded.waiting",
    )?)
}
