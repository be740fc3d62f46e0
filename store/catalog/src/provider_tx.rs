//! A write to one provider's queue and documents, which keeps its counters in memory meanwhile.

use jiff::Timestamp;
use lcc_model::{DocumentUrl, ProviderId, UrlError};
use lcc_sql::{FromRow, Row, from_row};

use crate::providers::activity::record_activity;
use crate::providers::errors::{add_error, trim_errors};
use crate::queue::lanes::Lanes;
use crate::transaction::Transaction;
use crate::url_log::UrlEvent;
use crate::{Activity, MoveState, Quota, Result, SetNumber};

/// One provider's queue and documents, open for writing. Its other methods are in `queue` and
/// `documents`, beside their statements.
pub struct ProviderTx<'t, 'a> {
    pub(crate) tx: &'t mut Transaction<'a>,
    pub(crate) id: ProviderId,
    pub(crate) counters: Counters,
    pub(crate) quota: Quota,
    pub(crate) closed: bool,
    pub(crate) moving: MoveState,
    pub(crate) lanes: Lanes,
    pub(crate) activity: Activity,
    /// When the notices that are being applied were acknowledged.
    pub(crate) noticed_at: Timestamp,
    /// The set that is being applied, or whose fetch is being recorded. It is for the log.
    pub(crate) cause: Option<SetNumber>,
    /// Whether the head of the queue that the scheduler holds may be out of date.
    pub(crate) queue_changed: bool,
}

/// The counters in a provider's row.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Counters {
    pub documents: u64,
    pub bytes: u64,
    pub waiting: u64,
    /// The waiting URLs that will be new documents.
    pub arriving: u64,
    pub last_set: i64,
    /// The highest place that a row of its queue has had.
    pub last_place: u64,
    pub last_error: u64,
    /// No document was last confirmed before this.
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

impl ProviderTx<'_, '_> {
    /// The number of its live documents.
    pub fn documents(&self) -> u64 {
        self.counters.documents
    }

    /// The number of URLs in its queue.
    pub fn waiting(&self) -> u64 {
        self.counters.waiting
    }

    pub fn move_state(&self) -> MoveState {
        self.moving
    }

    /// Keeps an error for the provider's next connection.
    pub fn report(&mut self, error: &UrlError) -> Result<()> {
        self.counters.last_error += 1;
        add_error(self.tx, self.id, self.counters.last_error, error)
    }

    /// Adds a line for the log, to be written once this has committed.
    pub(crate) fn note(&mut self, event: UrlEvent, url: &DocumentUrl) {
        self.tx.url_log.add(event, self.id, self.cause, url);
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
        )?;
Ok(())
    }
}

/// The columns of a provider's row that a [`ProviderTx`] begins with.
struct Opening {
    counters: Counters,
    quota: Quota,
    closed: bool,
    moving: MoveState,
}

impl FromRow for Opening {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        Ok(Self {
            counters: Counters::from_row(row)?,
            quota: Quota::from_row(row)?,
            closed: row.get("closed")?,
            moving: row.get("moving")?,
        })
    }
}

/// Runs `work` on one provider, and then saves its counters. `None` if the provider is gone.
pub(crate) fn with_provider<'a, T>(
    tx: &mut Transaction<'a>,
    id: ProviderId,
    work: impl FnOnce(&mut ProviderTx<'_, 'a>) -> Result<T>,
) -> Result<Option<T>> {
    let opening = tx.db.optional(
        "SELECT documents, bytes, waiting, arriving, last_set, last_place, last_error,
                confirmed_floor, max_files, max_space, closed, moving
         FROM providers WHERE id = ?1",
        &[&id],
    )?;
    let Some(Opening { counters: before, quota, closed, moving }) = opening else {
        return Ok(None);
    };
    let mut provider = ProviderTx {
        lanes: Lanes::read(tx.db, id)?,
        noticed_at: tx.now,
        cause: None,
        tx,
        id,
        counters: before.clone(),
        quota,
        closed,
        moving,
        activity: Activity::default(),
        queue_changed: false,
    };
    let value = work(&mut provider)?;
    provider.lanes.save(provider.tx.db, id)?;
    provider.save_counters(&before)?;
    record_activity(provider.tx, id, &provider.activity)?;
    trim_errors(provider.tx, id, before.last_error, provider.counters.last_error)?;
    if provider.queue_changed {
        tx.touch(id)?;
    }
    Ok(Some(value))
}
