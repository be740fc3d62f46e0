//! The rows of the queue: writing them, and reading the head for the scheduler.

use std::sync::Arc;

use jiff::Timestamp;
use lcc_model::{
    Digests, DocumentUrl, Md5, MediaType, Origin, ProviderId, Scope, Terms, Update, Validators,
    Window,
};

use super::account::LaneRow;
use super::journal::Event;
use super::views::{Pending, QueueKey, Stored, select_pending, url_columns};
use super::{Account, Catalog, Member, Moving, Pause, Provider, SetNumber, Spacing, Totals};
use crate::Result;
use crate::sql::{Db, long_url};

/// What the scheduler needs to know about a provider: its terms, and the front of its queue.
#[derive(Debug, Clone)]
pub struct Head {
    pub provider: ProviderId,
    pub terms: Terms,
    pub scope: Arc<Scope>,
    pub spacing: Spacing,
    /// Empty if the provider has no work.
    pub lanes: Vec<Lane>,
    /// Its lease is to be given up, so it comes without lanes.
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
    /// Orders the provider's queue. No two of its jobs ever have the same.
    pub place: u64,
    /// The last set that listed it.
    pub set: SetNumber,
    /// Of the first notice that it stands for.
    pub noticed_at: Timestamp,
    pub due: Timestamp,
    /// The number of notices that had been merged into it when it was read.
    pub merges: u64,
    pub url: DocumentUrl,
    pub mime: Option<MediaType>,
    pub update: Update,
    pub attempts: u32,
    pub failed_at: Option<Timestamp>,
    pub known: Option<Known>,
}

/// The version that the cache holds of a job's document.
#[derive(Debug, Clone)]
pub struct Known {
    pub digests: Digests,
    /// Empty if they came from another fetch URL.
    pub validators: Validators,
    /// The md5 that the notice for this version gave.
    pub noticed_md5: Option<Md5>,
}

impl Catalog {
    /// A member's providers whose terms or queue changed after `revision`, and the present revision.
    pub fn touched_since(&self, member: Member, revision: u64) -> Result<(Vec<ProviderId>, u64)> {
        self.with_writer(|db| {
            let totals = Totals::read(db)?;
            self.announce(totals.feed_head);
            if totals.revision == revision {
                return Ok((Vec::new(), revision));
            }
            let sql = "SELECT id FROM providers WHERE revision > ?1 AND (waiting > 0 OR ?1 > 0)
                           AND COALESCE(holder, 0) = ?2
                       ORDER BY revision";
            Ok((db.all(sql, &[&revision, &member])?, totals.revision))
        })
    }

    /// About `limit` jobs from the front of a provider's queue, and some from each of its lanes.
    pub fn queue_head(&self, provider: ProviderId, limit: usize) -> Result<Head> {
        // The writer's connection has these pages in its cache.
        self.with_writer(|db| {
            db.transact(crate::sql::Mode::Snapshot, |db| head(db, provider, limit))
        })
    }
}

fn head(db: &Db, id: ProviderId, limit: usize) -> Result<Head> {
    let yielding =
        db.optional("SELECT yielding FROM providers WHERE id = ?1", &[&id])? == Some(true);
    let Some(provider) =
        Provider::read(db, id)?.filter(|provider| !yielding && provider.moving == Moving::No)
    else {
        let (terms, scope, spacing, lanes) = Default::default();
        return Ok(Head { provider: id, terms, scope, spacing, lanes, yielding });
    };
    let rows = LaneRow::of(db, id)?;
    // The jobs in flight are still at the front, and must not crowd out the ones behind them.
    let per_lane = limit.div_ceil(rows.len().max(1)) + provider.terms.connections as usize;
    let mut lanes = Vec::new();
    for lane in rows {
        let sql = select_pending!(
            "WHERE q.provider = ?1 AND q.lane = ?2 ORDER BY q.due, q.place LIMIT ?3"
        );
        let pending: Vec<Pending> = db.all(sql, &[&id, &lane.number, &per_lane])?;
        lanes.push(Lane {
            pause: Pause::read(db, &lane.origin)?,
            origin: lane.origin,
            window: lane.window,
            more: pending.len() == per_lane,
            jobs: pending.into_iter().map(|row| job(db, id, row)).collect::<Result<_>>()?,
        });
    }
    let (terms, Provider { scope, spacing, .. }) = (provider.terms_in_force(), provider);
    Ok(Head { provider: id, terms, scope: Arc::new(scope), spacing, lanes, yielding })
}

fn job(db: &Db, provider: ProviderId, row: Pending) -> Result<Job> {
    let stored =
        if row.arriving || row.repair { vec![] } else { Stored::of(db, provider, &row.url)? };
    let stored = stored.into_iter().find(|s| s.answers_to(row.mime.as_ref()) && !s.lost);
    let known = stored.map(|stored| Known {
        digests: stored.digests,
        noticed_md5: stored.update.fingerprint.md5,
        validators: Some(stored.served.validators)
            .filter(|_| stored.update.fetch == row.update.fetch)
            .unwrap_or_default(),
    });
    let Pending {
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

impl Account<'_, '_> {
    /// A row for the back of the queue.
    pub(super) fn pending(
        &self,
        set: SetNumber,
        url: &DocumentUrl,
        mime: Option<MediaType>,
        update: Update,
        arriving: bool,
    ) -> Pending {
        Pending {
            url: url.clone(),
            update,
            key: QueueKey { place: self.counters.last_place + 1, ..QueueKey::default() },
            mime,
            set,
            noticed_at: self.noticed_at,
            arriving,
            merges: 0,
            repair: false,
            excluded: None,
            attempts: 0,
            failed_at: None,
            failure: None,
        }
    }

    /// A lane made in this transaction is not yet in the table from which rows read their window.
    pub(super) fn complete_windows(&self, rows: &mut [Pending]) {
        for row in rows {
            let lane = self.lanes.iter().find(|lane| lane.number == row.key.lane);
            row.update.window = lane.and_then(|lane| lane.window.clone());
        }
    }

    /// Writes the row for a notice that has not been merged into another.
    pub(super) fn enqueue_new(&mut self, row: Pending) -> Result<()> {
        self.cause = Some(row.set);
        self.note(Event::Queued, &row.url);
        self.enqueue(row)
    }

    /// Writes a row, in the lane that its fetch URL, window and due time call for.
    #[rustfmt::skip]
    pub(crate) fn enqueue(&mut self, row: Pending) -> Result<()> {
        let Pending { url, update, key, .. } = &row;
        let retries = key.due != Timestamp::UNIX_EPOCH;
        let lane = self.enter_lane(update.fetch.origin_str(), update.window.as_ref(), retries);
        let mime = row.mime.as_ref().map_or("", MediaType::as_str);
        let [fetch, browse] = url_columns(url, update);
        self.tx.db.execute(
            "INSERT INTO queue VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14,
                                       ?15, ?16, ?17, ?18, ?19, ?20, ?21, ?22, ?23)",
            &[
                &self.id, &lane, &key.due, &key.place, url, &mime, &long_url(url), &fetch, &browse,
                &update.subtype, &update.charset,
                &update.fingerprint.mtime, &update.fingerprint.len, &update.fingerprint.md5,
                &row.set, &row.noticed_at, &row.arriving, &row.merges, &row.repair, &row.excluded,
                &row.attempts, &row.failed_at, &row.failure,
            ],
        )?;
        self.counters.last_place = self.counters.last_place.max(key.place);
        self.counters.waiting += 1;
        self.counters.arriving += u64::from(row.arriving);
        self.queue_changed = true;
        Ok(())
    }

    /// Takes out a row that the scheduler knows to be finished.
    pub(crate) fn dequeue(&mut self, row: &Pending) -> Result<()> {
        let QueueKey { lane, due, place } = &row.key;
        self.tx.db.execute(
            "DELETE FROM queue WHERE provider = ?1 AND lane = ?2 AND due = ?3 AND place = ?4",
            &[&self.id, lane, due, place],
        )?;
        self.leave_lane(*lane);
        self.counters.waiting = self.counters.waiting.saturating_sub(1);
        self.counters.arriving = self.counters.arriving.saturating_sub(row.arriving.into());
        Ok(())
    }

    /// Takes out a row that the scheduler may be holding.
    pub(super) fn cancel(&mut self, row: &Pending) -> Result<()> {
        self.queue_changed = true;
        self.dequeue(row)
    }

    /// Puts a later notice at the place of an earlier one, with all its attempts before it.
    pub(super) fn merge(&mut self, old: &Pending, new: Pending, set: SetNumber) -> Result<()> {
        self.note(Event::Merged, &old.url);
        self.dequeue(old)?;
        let key = QueueKey { place: old.key.place, ..QueueKey::default() };
        self.enqueue(Pending { key, set, merges: old.merges + 1, attempts: 0, ..new })
    }

    pub(super) fn confirm_pending(&mut self, row: &Pending, set: SetNumber) -> Result<()> {
        let QueueKey { lane, due, place } = &row.key;
        let sql = "UPDATE queue SET set_number = ?5
                   WHERE provider = ?1 AND lane = ?2 AND due = ?3 AND place = ?4";
        self.tx.db.execute(sql, &[&self.id, lane, due, place, &set])
    }

    pub(super) fn exclude(&mut self, row: &Pending, mime: &MediaType) -> Result<()> {
        const MOST_BYTES: usize = 8192;
        let others = row.excluded.as_deref().unwrap_or_default();
        if row.excludes(mime) || others.len() > MOST_BYTES {
            return Ok(());
        }
        self.dequeue(row)?;
        self.enqueue(Pending { excluded: Some(format!("{others} {mime}")), ..row.clone() })
    }
}
