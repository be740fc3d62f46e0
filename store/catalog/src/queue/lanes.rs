//! Lanes. A lane holds those of a provider's URLs that wait for the same origin and window, so that
//! a closed window or a paused origin holds up no other URL.

use lcc_model::{Origin, ProviderId, Window};
use lcc_sql::{Db, from_row, insert};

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

impl LaneRow {
    pub fn of(db: &Db, provider: ProviderId) -> Result<Vec<Self>> {
        Ok(db.all(
            "SELECT lane, origin, fetch_window, retries, waiting FROM lanes
             WHERE provider = ?1 ORDER BY lane",
            &[&provider],
        )?)
    }
}

/// One provider's lanes during a write.
pub(crate) struct Lanes {
    rows: Vec<LaneRow>,
    /// The rows as the table has them.
    saved: Vec<LaneRow>,
}

impl Lanes {
    pub fn read(db: &Db, provider: ProviderId) -> Result<Self> {
        LaneRow::of(db, provider).map(|rows| Self { saved: rows.clone(), rows })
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

    /// Writes the lanes that changed, and deletes those that are empty.
    pub fn save(&self, db: &Db, provider: ProviderId) -> Result<()> {
        for lane in self.rows.iter().filter(|lane| !self.saved.contains(lane)) {
            if lane.waiting == 0 {
                let sql = "DELETE FROM lanes WHERE provider = ?1 AND lane = ?2";
                db.execute(sql, &[&provider, &lane.number])?;
                continue;
            }
            insert!(
                db,
                lanes {
                    provider: provider,
                    lane: lane.number,
                    origin: lane.origin,
                    fetch_window: lane.window,
                    retries: lane.retries,
                    waiting: lane.waiting,
                },
                "ON CONFLICT (provider, lane) DO UPDATE SET waiting = excluded.waiting"
            )?;
        }
        Ok(())
    }
}
