//! Reading the front of each provider's queue, for the scheduler.

use std::sync::Arc;

use jiff::Timestamp;
use lcc_model::{
    Digests, DocumentUrl, Md5, MediaType, Origin, ProviderId, Scope, Terms, Update, Validators,
    Window,
};
use lcc_sql::{Db, Mode};
use tokio::sync::watch;

use crate::database::raise;
use crate::queue::lanes::LaneRow;
use crate::queue::views::{QueueKey, QueueRow, StoredDocument, select_queued};
use crate::totals::Totals;
use crate::{Lease, MoveState, Pause, Provider, QueueHandle, Result, SetNumber, Spacing};

/// What the scheduler needs to know about a provider: its terms, and the front of its queue.
#[derive(Debug, Clone)]
pub struct QueueHead {
    pub provider: ProviderId,
    pub terms: Terms,
    pub scope: Arc<Scope>,
    pub spacing: Spacing,
    /// Empty if the provider has no work.
    pub lanes: Vec<Lane>,
    /// The manager is to give the provider up, so it comes without lanes.
    pub yielding: bool,
}

/// URLs that wait for the same origin and window, in the order in which they fall due.
#[derive(Debug, Clone)]
pub struct Lane {
    pub origin: Origin,
    pub pause: Option<Pause>,
    pub window: Option<Window>,
    pub jobs: Vec<Job>,
    /// Whether the catalog holds more than `jobs`.
    pub more: bool,
}

/// One URL to fetch.
#[derive(Debug, Clone)]
pub struct Job {
    pub provider: ProviderId,
    /// Its position in the provider's queue. No two of the provider's jobs ever have the same.
    pub place: u64,
    /// The last set that listed it.
    pub set: SetNumber,
    /// The time of the first notice that it stands for.
    pub noticed_at: Timestamp,
    pub due: Timestamp,
    /// The number of notices that had been merged into it when it was read.
    pub merges: u64,
    pub url: DocumentUrl,
    pub mime: Option<MediaType>,
    pub update: Update,
    pub attempts: u32,
    pub failed_at: Option<Timestamp>,
    pub known: Option<KnownVersion>,
}

/// The version that the cache holds of a job's document.
#[derive(Debug, Clone)]
pub struct KnownVersion {
    pub digests: Digests,
    /// Empty if they came from another fetch URL.
    pub validators: Validators,
    /// The md5 that the notice for this version gave.
    pub noticed_md5: Option<Md5>,
}

impl QueueHandle {
    /// Those of a manager's providers whose terms or queue changed after `revision`. Also returns
    /// the present revision.
    pub fn touched_since(&self, manager: Lease, revision: u64) -> Result<(Vec<ProviderId>, u64)> {
        self.0.with_writer(|db| {
            let totals = Totals::read(db)?;
            raise(self.0.feed_head(), totals.feed_head);
            if totals.revision == revision {
                return Ok((Vec::new(), revision));
            }
            let sql = "SELECT id FROM providers WHERE revision > ?1 AND (waiting > 0 OR ?1 > 0)
                           AND COALESCE(holder, 0) = ?2
                       ORDER BY revision";
            Ok((db.all(sql, &[&revision, &manager])?, totals.revision))
        })
    }

    /// About `limit` jobs from the front of a provider's queue, and some from each of its lanes.
    pub fn head(&self, provider: ProviderId, limit: usize) -> Result<QueueHead> {
        // The writer's connection has these pages in its cache.
        self.0.with_writer(|db| db.transact(Mode::Snapshot, |db| read_head(db, provider, limit)))
    }

    /// The number of URLs in the whole queue.
    pub fn waiting(&self) -> Result<u64> {
        self.0.read(Totals::read).map(|totals| totals.waiting)
    }

    /// A counter that rises when any process changes a provider or its queue. `None` unless the
    /// catalog is shared.
    pub fn watch_revision(&self) -> Option<watch::Receiver<u64>> {
        self.0.watch_revision()
    }
}

fn read_head(db: &Db, id: ProviderId, limit: usize) -> Result<QueueHead> {
    let yielding =
        db.optional("SELECT yielding FROM providers WHERE id = ?1", &[&id])? == Some(true);
    let Some(provider) =
        Provider::read(db, id)?.filter(|provider| !yielding && provider.moving == MoveState::No)
    else {
        let (terms, scope, spacing, lanes) = Default::default();
        return Ok(QueueHead { provider: id, terms, scope, spacing, lanes, yielding });
    };
    let rows = LaneRow::of(db, id)?;
    // The jobs in flight are still at the front, and must not crowd out the ones behind them.
    let per_lane = limit.div_ceil(rows.len().max(1)) + provider.terms.connections as usize;
    let mut lanes = Vec::new();
    for lane in rows {
        let sql = select_queued!(
            "WHERE q.provider = ?1 AND q.lane = ?2 ORDER BY q.due, q.place LIMIT ?3"
        );
        let pending: Vec<QueueRow> = db.all(sql, &[&id, &lane.number, &per_lane])?;
        lanes.push(Lane {
            pause: Pause::read(db, &lane.origin)?,
            origin: lane.origin,
            window: lane.window,
            more: pending.len() == per_lane,
            jobs: pending.into_iter().map(|row| read_job(db, id, row)).collect::<Result<_>>()?,
        });
    }
    let (terms, Provider { scope, spacing, .. }) = (provider.terms_in_force(), provider);
    Ok(QueueHead { provider: id, terms, scope: Arc::new(scope), spacing, lanes, yielding })
}

/// The job for a row, with what the cache already has of its document.
fn read_job(db: &Db, provider: ProviderId, row: QueueRow) -> Result<Job> {
    let stored = if row.arriving || row.repair {
        vec![]
    } else {
        StoredDocument::of(db, provider, &row.url)?
    };
    let stored = stored.into_iter().find(|s| s.answers_to(row.mime.as_ref()) && !s.lost);
    let known = stored.map(|stored| KnownVersion {
        digests: stored.digests,
        noticed_md5: stored.update.fingerprint.md5,
        validators: Some(stored.served.validators)
            .filter(|_| stored.update.fetch == row.update.fetch)
            .unwrap_or_default(),
    });
    let QueueRow {
        key: QueueKey { due, place, .. },
        url,
        mime,
        update,
        merges,
        attempts,
        failed_at,
        set,
        noticed_at,
        ..
    } = row;
    Ok(Job {
        provider,
        place,
        set,
        noticed_at,
        due,
        merges,
        url,
        mime,
        update,
        attempts,
        failed_at,
        known,
    })
}
