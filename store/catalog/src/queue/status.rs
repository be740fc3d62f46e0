//! What people are told of the queue: its size, why a provider waits, and what became of a URL.

use jiff::{SignedDuration, Timestamp};
use lcc_model::{
    DocumentUrl, MediaType, ProviderId, QueueStatus, RobotsPolicy, Status, Window, units,
};
use lcc_sql::{Db, Postgres, from_row};

use crate::database::handles;
use crate::migrations::format1;
use crate::queue::lanes::LaneRow;
use crate::texts::work::count_waiting;
use crate::working_set::load::WorkingSet;
use crate::working_set::url_state::{StoredDocument, UrlState};
use crate::{MoveState, NodeGauges, NodeId, Outage, Pause, Pauses, Provider, Result};

/// A process that has been silent this long is fetching nothing. Its spool is still there.
const SILENT: SignedDuration = SignedDuration::from_secs(15);

handles! {
    /// Reads the state of the queue, and changes nothing.
    pub struct QueueStatusHandle;
}

/// The figures of the queue that only monitoring asks for.
#[derive(Debug, Clone, Copy)]
pub struct QueueVitals {
    pub paused_origins: u64,
    pub held_urls: u64,
    /// The earliest notice among the URLs that are first in their lane.
    pub oldest_notice: Option<Timestamp>,
}

from_row!(QueueVitals { paused_origins, held_urls, oldest_notice });

/// The columns of `cache` that a [`Status`] is made of.
struct Counters {
    providers: u64,
    documents: u64,
    bytes: u64,
    stored_bytes: u64,
    waiting: u64,
}

from_row!(Counters { providers, documents, bytes, stored_bytes, waiting });

/// The state of one view of a URL.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ViewState {
    Waiting {
        noticed_at: Timestamp,
        failure: Option<String>,
    },
    /// The site has said that it is gone or moved, and that is not believed yet.
    Held {
        since: Timestamp,
        cause: String,
    },
    Stored {
        mime: MediaType,
        size: u64,
        fetched_at: Timestamp,
    },
    Removed {
        mime: MediaType,
        removed_at: Timestamp,
    },
}

impl QueueStatusHandle {
    /// The cache's counters, with everything in the queue counted as waiting. Every format has them.
    pub fn status(&self) -> Result<Status> {
        let sql = "SELECT providers, documents, bytes, stored_bytes, waiting FROM cache";
        let Counters { providers, documents, bytes, stored_bytes, waiting } =
            self.0.one(sql, &[])?;
        let queue = QueueStatus { waiting, ..QueueStatus::default() };
        let extracting = if self.0.format() == 1 { 0 } else { self.0.read(count_waiting)? };
        Ok(Status {
            providers,
            documents,
            bytes,
            stored_bytes,
            queue,
            extracting,
            robots: Vec::new(),
        })
    }

    /// True if this process's last write failed.
    pub fn is_failing(&self) -> bool {
        self.0.is_failing()
    }

    /// Why nothing can be committed now, if the database shows that while it can still be read.
    pub fn why_unwritable(&self) -> Result<Option<&'static str>> {
        self.0.read(|db| Ok(db.postgres().map_or(Ok(None), Postgres::why_unwritable)?))
    }

    /// The figures for monitoring. They cost no more for a longer queue.
    pub fn vitals(&self) -> Result<QueueVitals> {
        // An index on the time of the notice would slow every set down.
        let sql = "SELECT (SELECT COUNT(*) FROM (SELECT origin FROM pauses WHERE until > ?1 UNION
                               SELECT origin FROM own_pauses WHERE until > ?1) paused) AS paused_origins,
                       (SELECT CAST(COALESCE(SUM(waiting), 0) AS BIGINT) FROM lanes
                        WHERE held_under IS NOT NULL) AS held_urls,
                       (SELECT MIN((SELECT noticed_at FROM queue_rows q
                                    WHERE q.provider = l.provider AND q.lane = l.lane
                                    ORDER BY due, place LIMIT 1)) FROM lanes l) AS oldest_notice";
        self.0.read(|db| Ok(db.one(sql, &[&db.now()?])?))
    }

    /// The number of URLs in the spools of all nodes but one: those of a provider, or else of all.
    pub fn spooled_elsewhere(&self, node: NodeId, provider: Option<ProviderId>) -> Result<u64> {
        if self.is_only_node(node) {
            return Ok(0);
        }
        let table = if self.0.format() == 1 { format1::SPOOL_REPORTS } else { "spool_reports" };
        let sql =
            format!("SELECT CAST(COALESCE(SUM(urls), 0) AS BIGINT) FROM {table} WHERE node <> ?1");
        match provider {
            Some(provider) => self.0.one(&format!("{sql} AND provider = ?2"), &[&node, &provider]),
            None => self.0.one(&sql, &[&node]),
        }
    }

    /// Why a provider's URLs are not being fetched, if something holds them.
    pub fn why_waiting(&self, provider: &Provider, now: Timestamp) -> Result<Option<String>> {
        if provider.terms.paused {
            return Ok(Some("the operator has paused this provider".into()));
        }
        if provider.moving != MoveState::No {
            return Ok(Some("it is being moved to another sub-cache".into()));
        }
        if provider.waiting == 0 {
            return Ok(None);
        }
        if let Some(closed) = why_closed(provider.terms_in_force().window.as_ref(), now) {
            return Ok(Some(format!("the provider's {closed}")));
        }
        let delay = provider.spacing.crawl_delay;
        let delayed =
            (!delay.is_zero() && provider.terms.robots == RobotsPolicy::Obey).then(|| {
                format!(
                    "robots.txt asks for a Crawl-delay of {} between requests",
                    units::duration(delay)
                )
            });
        Ok(self.0.snapshot(|db| why_lanes_wait(db, provider.id, now))?.or(delayed))
    }

    /// The state of each view of a URL.
    pub fn view_states(&self, provider: ProviderId, url: &DocumentUrl) -> Result<Vec<ViewState>> {
        let set = self.0.snapshot(|db| {
            let mut set = WorkingSet::read(db, &[provider])?;
            set.load_urls(db, [(provider, url)])?;
            Ok(set)
        })?;
        let mut states = Vec::new();
        for UrlState { rows, documents, tombstones, .. } in set.urls {
            states.extend(rows.into_iter().filter(|row| !row.is_look()).map(|row| {
                match (row.hold, row.failed_at, row.failure) {
                    (Some(_), Some(since), Some(cause)) => ViewState::Held { since, cause },
                    (_, _, failure) => ViewState::Waiting { noticed_at: row.noticed_at, failure },
                }
            }));
            states.extend(documents.into_iter().map(|StoredDocument { head, version, .. }| {
                ViewState::Stored {
                    mime: head.mime,
                    size: version.digests.size,
                    fetched_at: version.served.fetched_at,
                }
            }));
            states.extend(
                tombstones.into_iter().map(|head| ViewState::Removed {
                    mime: head.mime,
                    removed_at: head.changed_at,
                }),
            );
        }
        Ok(states)
    }

    /// Adds to a node's own gauges those that the others have reported.
    pub fn add_other_nodes(&self, node: NodeId, mut gauges: NodeGauges) -> Result<NodeGauges> {
        if self.is_only_node(node) {
            return Ok(gauges);
        }
        gauges.spooled += self.spooled_elsewhere(node, None)?;
        let sql = "SELECT fetching, robots FROM node_reports
                   WHERE id <> ?1 AND reported_at > ?2 ORDER BY id";
        let reports: Vec<(u64, String)> =
            self.0.read(|db| Ok(db.all(sql, &[&node, &(db.now()? - SILENT)])?))?;
        for (fetching, robots) in reports {
            let robots: Vec<_> = serde_json::from_str(&robots)
                .map_err(|error| lcc_sql::Error::Damaged(error.to_string()))?;
            gauges.fetching += fetching;
            gauges.robots.extend(robots);
        }
        Ok(gauges)
    }

    /// True if no other node can have anything to report.
    fn is_only_node(&self, node: NodeId) -> bool {
        !self.0.is_shared() && node != NodeId::OUTSIDE
    }
}

/// Why no lane of a provider can go on. `None` if one can, unless an origin is paused.
fn why_lanes_wait(db: &Db, provider: ProviderId, now: Timestamp) -> Result<Option<String>> {
    let mut reasons = Vec::new();
    let providers = [provider];
    let read_lanes = LaneRow::ask(db, &providers)?;
    let lanes = read_lanes()?.concat();
    let origins: Vec<_> = lanes.iter().map(|lane| (provider, lane.origin.clone())).collect();
    let read_pauses = Pauses::ask(db, &origins)?;
    let pauses: Vec<_> = read_pauses()?.into_iter().map(Pauses::longest).collect();
    let last_round = lanes.iter().filter_map(|lane| Some(lane.outage?.until)).max();
    let has_failed_since = pauses.iter().flatten().any(|pause| Some(pause.since) > last_round);
    if !has_failed_since && let Some(outage) = why_failing(db, provider, &lanes)? {
        return Ok(Some(outage));
    }
    for (lane, pause) in lanes.iter().zip(pauses) {
        if let Some(Pause { until, reason, .. }) = pause {
            return Ok(Some(format!("{} is paused until {until:.0}: {reason}", lane.origin)));
        }
        let retry = if lane.retries { next_retry(db, provider, lane, now)? } else { None };
        let closed = why_closed(lane.window.as_ref(), now);
        reasons.push(closed.map(|closed| format!("the URLs' {closed}")).or(retry));
    }
    Ok(reasons.into_iter().collect::<Option<Vec<_>>>().and_then(|mut all| all.pop()))
}

/// Describes the outage of one of a provider's prefixes, if any has one.
fn why_failing(db: &Db, provider: ProviderId, lanes: &[LaneRow]) -> Result<Option<String>> {
    let failing = |lane: &LaneRow| Some((lane.number, lane.held_under.clone()?, lane.outage?));
    let Some((lane, prefix, outage)) = lanes.iter().find_map(failing) else { return Ok(None) };
    if outage.lasted >= Outage::CONFIRMED {
        return Ok(None);
    }
    let sql = "SELECT failure FROM queue_rows WHERE provider = ?1 AND lane = ?2 LIMIT 1";
    let cause =
        db.optional::<Option<String>>(sql, &[&provider, &lane])?.flatten().unwrap_or_default();
    let under = lanes.iter().filter(|lane| lane.held_under.as_ref() == Some(&prefix));
    let held: u64 = under.map(|lane| lane.waiting).sum();
    let until = outage.until.max(outage.seen_at);
    Ok(Some(format!(
        "{prefix} is paused until {until:.0}, because all its pages seem to be gone ({cause}). \
         URLs held until it is back, or until that is confirmed: {held}"
    )))
}

/// Says until when a window is closed. `None` if it is open.
fn why_closed(window: Option<&Window>, now: Timestamp) -> Option<String> {
    let window = window.filter(|window| !window.is_open(now))?;
    let until = window.next_open(now).map(|time| format!(" until {time:.0}")).unwrap_or_default();
    Some(format!("window {window} is closed{until}"))
}

/// Says when and why the first URL of a lane is to be tried again. `None` if it is due.
fn next_retry(
    db: &Db,
    provider: ProviderId,
    lane: &LaneRow,
    now: Timestamp,
) -> Result<Option<String>> {
    let first: Option<(Timestamp, Option<String>)> = db.optional(
        "SELECT due, failure FROM queue_rows WHERE provider = ?1 AND lane = ?2 ORDER BY due LIMIT 1",
        &[&provider, &lane.number],
    )?;
    let waits = first.filter(|(due, _)| *due > now);
    Ok(waits
        .and_then(|(due, failure)| Some(format!("the next retry is at {due:.0}: {}", failure?))))
}
