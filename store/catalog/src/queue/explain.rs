//! The waits that politeness imposes, kept so that a restart does not cut them short.

use jiff::Timestamp;
use lcc_model::{Origin, ProviderId, Window};

use super::account::LaneRow;
use super::{Catalog, Moving, Provider, Transaction};
use crate::Result;
use crate::sql::{Db, from_row};

/// A failure of a whole origin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pause {
    pub until: Timestamp,
    /// How many there have been in a row.
    pub failures: u32,
    pub reason: String,
}

/// What a provider's earlier requests mean for its next one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Spacing {
    /// The end of the delay between requests.
    pub rest_until: Timestamp,
    /// When the bytes fetched so far will have been paid for at the bandwidth limit.
    pub paid_until: Timestamp,
}

from_row!(Pause { until, failures, reason });
from_row!(Spacing { rest_until, paid_until });

impl Pause {
    pub(super) fn read(db: &Db, origin: &Origin) -> Result<Option<Self>> {
        db.optional("SELECT until, failures, reason FROM pauses WHERE origin = ?1", &[origin])
    }
}

impl Transaction<'_> {
    /// `None` notes that the origin answers again.
    pub fn save_pause(&mut self, origin: &Origin, pause: Option<&Pause>) -> Result<()> {
        self.db.execute("DELETE FROM pauses WHERE origin = ?1", &[origin])?;
        if let Some(Pause { until, failures, reason }) = pause {
            self.db.execute(
                "INSERT INTO pauses VALUES (?1, ?2, ?3, ?4)",
                &[origin, until, failures, reason],
            )?;
        }
        Ok(())
    }

    pub fn save_spacing(&mut self, id: ProviderId, spacing: Spacing) -> Result<()> {
        let sql = "UPDATE providers SET rest_until = ?2, paid_until = ?3 WHERE id = ?1";
        self.db.execute(sql, &[&id, &spacing.rest_until, &spacing.paid_until])
    }

    /// The operator's pause. Resuming also ends the pauses of the origins that the provider waits for.
    pub fn set_paused(&mut self, id: ProviderId, paused: bool) -> Result<()> {
        if !paused {
            let sql =
                "DELETE FROM pauses WHERE origin IN (SELECT origin FROM lanes WHERE provider = ?1)";
            self.db.execute(sql, &[&id])?;
        }
        self.amend_provider(id, |terms, _| terms.paused = paused).map(drop)
    }
}

impl Catalog {
    /// Why a provider's URLs are not being fetched, if something holds them.
    pub fn why_waiting(&self, provider: &Provider, now: Timestamp) -> Result<Option<String>> {
        if provider.terms.paused {
            return Ok(Some("the operator has paused this provider".into()));
        }
        if provider.moving != Moving::No {
            return Ok(Some("it is being moved to another sub-cache".into()));
        }
        if provider.waiting == 0 {
            return Ok(None);
        }
        if let Some(closed) = closed(provider.terms_in_force().window.as_ref(), now) {
            return Ok(Some(format!("the provider's {closed}")));
        }
        self.snapshot(|db| {
            let mut reasons = Vec::new();
            for lane in LaneRow::of(db, provider.id)? {
                if let Some(Pause { until, reason, .. }) = Pause::read(db, &lane.origin)? {
                    return Ok(Some(format!(
                        "{} is paused until {until:.0}: {reason}",
                        lane.origin
                    )));
                }
                let retry =
                    if lane.retries { next_retry(db, provider.id, &lane, now)? } else { None };
                reasons.push(
                    closed(lane.window.as_ref(), now).map(|c| format!("the URLs' {c}")).or(retry),
                );
            }
            // With one lane free to go, nothing holds the provider.
            Ok(reasons.into_iter().collect::<Option<Vec<_>>>().and_then(|mut all| all.pop()))
        })
    }
}

fn closed(window: Option<&Window>, now: Timestamp) -> Option<String> {
    let window = window.filter(|window| !window.is_open(now))?;
    let until = window.next_open(now).map(|time| format!(" until {time:.0}")).unwrap_or_default();
    Some(format!("window {window} is closed{until}"))
}

fn next_retry(
    db: &Db,
    provider: ProviderId,
    lane: &LaneRow,
    now: Timestamp,
) -> Result<Option<String>> {
    let first: Option<(Timestamp, Option<String>)> = db.optional(
        "SELECT due, failure FROM queue WHERE provider = ?1 AND lane = ?2 ORDER BY due LIMIT 1",
        &[&provider, &lane.number],
    )?;
    let waits = first.filter(|(due, _)| *due > now);
    Ok(waits
        .and_then(|(due, failure)| Some(format!("the next retry is at {due:.0}: {}", failure?))))
}
