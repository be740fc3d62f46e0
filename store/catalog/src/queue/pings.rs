//! Pings. Their fetches are spaced, so that a page that is pinged at every save is not fetched at
//! every save, and the last ping is never forgotten.

use jiff::{SignedDuration, Timestamp};
use lcc_model::{DocumentUrl, ProviderId};

use crate::database::handles;
use crate::working_set::edit::UrlEdit;
use crate::working_set::load::WorkingSet;
use crate::working_set::url_state::{QueueKey, QueueRow, StoredDocument, View};
use crate::{MoveState, Result, SetNumber};

/// Pings within this time share one fetch.
const GAP: SignedDuration = SignedDuration::from_secs(3);
/// A URL that has waited this long is put off no more, or pings could keep it from its turn.
const OVERDUE: SignedDuration = SignedDuration::from_secs(60);

handles! {
    /// Takes the pings that anyone may send about stored documents.
    pub struct PingsHandle;
}

impl PingsHandle {
    /// The providers that have a live document at this URL.
    pub fn holders(&self, url: &DocumentUrl) -> Result<Vec<ProviderId>> {
        let sql = "SELECT provider FROM urls u WHERE url = ?1
                       AND EXISTS (SELECT 1 FROM heads WHERE url_id = u.id AND version IS NOT NULL)";
        self.0.all(sql, &[url])
    }

    /// Queues these providers' documents at these URLs, for a conditional request each.
    pub fn revalidate(&self, pinged: &[(ProviderId, &DocumentUrl)]) -> Result<()> {
        self.0.write(|tx| {
            let providers: Vec<_> = pinged.iter().map(|(id, _)| *id).collect();
            let mut set = WorkingSet::begin(tx, &providers)?;
            let known: Vec<_> =
                pinged.iter().copied().filter(|(id, _)| set.providers.contains_key(id)).collect();
            for index in set.load_urls(tx.db, known)? {
                set.edit(index).revalidate();
            }
            set.finish(tx)
        })
    }
}

impl UrlEdit<'_> {
    /// Takes a ping that anyone may have sent. It is no part of a set, so it adds no document, and
    /// spares none from a full set's sweep.
    fn revalidate(&mut self) {
        if self.provider.closed || self.provider.moving != MoveState::No {
            return;
        }
        for View { stored, pending } in self.state.views() {
            if let Some(document) = &stored {
                let set = pending.as_ref().map_or(document.head.set, |pending| pending.set);
                self.ping(stored, pending, set);
            }
        }
    }

    /// Applies a ping to a view that is already known.
    pub(crate) fn ping(
        &mut self,
        stored: Option<StoredDocument>,
        pending: Option<QueueRow>,
        set: SetNumber,
    ) {
        let now = self.effects.now;
        let (row, due) = match (pending, stored) {
            (Some(row), _) if row.hold.is_some() => {
                (self.requeued(row, set), Timestamp::UNIX_EPOCH)
            }
            // Its fetch has not begun, and is near.
            (Some(row), _) if row.key.due > now && row.key.due <= now + GAP => {
                return self.confirm_row(&row, set);
            }
            // Its fetch may be under way, so one more must follow.
            (Some(row), _) => {
                let due = if now < row.noticed_at + OVERDUE { now + GAP } else { now };
                (self.requeued(row, set), due)
            }
            (None, Some(stored)) => {
                (self.revisit_row(&stored, set), stored.version.served.fetched_at + GAP)
            }
            (None, None) => return,
        };
        let due = if due > now { due.min(now + GAP) } else { Timestamp::UNIX_EPOCH };
        self.enqueue_new(QueueRow { key: QueueKey { due, ..row.key }, ..row });
    }

    /// Takes a row out, and returns what it is after a ping. It keeps its attempts, or pings would
    /// keep a failing URL in the queue for ever.
    fn requeued(&mut self, row: QueueRow, set: SetNumber) -> QueueRow {
        self.dequeue(&row);
        QueueRow { set, merges: row.merges + 1, poll: None, ..row }
    }
}
