//! Lanes. A lane holds those of a provider's URLs that wait for the same origin and window, so that
//! a closed window or a paused origin holds up no other URL.

use lcc_model::{Origin, ProviderId, Window};
use lcc_sql::{Db, FromRow, batch, from_row};

use crate::Result;

/// A row of the `lanes` table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LaneRow {
    pub number: u32,
    pub origin: Origin,
    pub window: Option<Window>,
    /// True if it holds the URLs that wait for a time, such as that of a retry.
    pub retries: bool,
    pub waiting: u64,
}

from_row!(LaneRow { number: lane, origin, window: fetch_window, retries, waiting });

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

    /// Counts one more URL into the lane for these conditions, and returns its number.
    pub fn enter(&mut self, origin: &str, window: Option<&Window>, retries: bool) -> u32 {
        let fits = |lane: &LaneRow| {
            lane.retries == retries
                && lane.origin.as_str() == origin
                && lane.window.as_ref() == window
        };
        let index = self.rows.iter().position(fits).unwrap_or_else(|| {
            self.rows.push(LaneRow {
                number: self.rows.last().map_or(0, |lane| lane.number + 1),
                origin: Origin::from_stored(origin.to_owned()),
                window: window.cloned(),
                retries,
                waiting: 0,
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
        let sql = "SELECT lane, origin, fetch_window, retries, waiting FROM lanes
                   WHERE provider = ?1 ORDER BY lane";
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
        waiting: lane.waiting,
    });
    Ok(db.insert_all(
        "lanes",
        rows,
        "ON CONFLICT (provider, lane) DO UPDATE SET waiting = excluded.waiting",
    )?)
}
