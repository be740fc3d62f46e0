//! Pings. Their fetches are spaced, so that a page that is pinged at every save is not fetched at
//! every save, and the last ping is never forgotten.

use jiff::{SignedDuration, Timestamp};
use lcc_model::{DocumentUrl, ProviderId};

use crate::database::handles;
use crate::provider_tx::with_provider;
use crate::queue::views::{QueueKey, QueueRow, StoredDocument, View};
use crate::{MoveState, ProviderTx, Result, SetNumber};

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
        let sql = "SELECT DISTINCT provider FROM documents WHERE url = ?1 AND blob + 0 IS NOT NULL";
        self.0.all(sql, &[url])
    }

    /// Queues these providers' documents at these URLs, for a conditional request each.
    pub fn revalidate(&self, pinged: &[(ProviderId, &DocumentUrl)]) -> Result<()> {
        self.0.write(|tx| {
            for (id, url) in pinged {
                with_provider(tx, *id, |provider| provider.revalidate(url))?;
            }
            Ok(())
        })
    }
}

impl ProviderTx<'_, '_> {
    /// Takes a ping that anyone may have sent. It is no part of a set, so it adds no document, and
    /// spares none from a full set's sweep.
    pub fn revalidate(&mut self, url: &DocumentUrl) -> Result<()> {
        if self.closed || self.moving != MoveState::No {
            return Ok(());
        }
        for View { stored, pending } in self.views(url)? {
            if let Some(document) = &stored {
                let set = pending.as_ref().map_or(document.set, |pending| pending.set);
                self.ping(stored, pending, set)?;
            }
        }
        Ok(())
    }

    /// Applies a ping to a view that is already known.
    pub(super) fn ping(
        &mut self,
        stored: Option<StoredDocument>,
        pending: Option<QueueRow>,
        set: SetNumber,
    ) -> Result<()> {
        let now = self.tx.now;
        let (row, due) = match (pending, stored) {
            // Its fetch has not begun, and is near.
            (Some(row), _) if row.key.due > now && row.key.due <= now + GAP => {
                return self.confirm_pending(&row, set);
            }
            // Its fetch may be under way, so one more must follow.
            (Some(row), _) => {
                self.dequeue(&row)?;
                let due = if now < row.noticed_at + OVERDUE { now + GAP } else { now };
                (QueueRow { set, merges: row.merges + 1, attempts: 0, ..row }, due)
            }
            (None, Some(stored)) => {
                (self.revisit_row(&stored, set), stored.served.fetched_at + GAP)
            }
            (None, None) => return Ok(()),
        };
        let due = if due > now { due.min(now + GAP) } else { Timestamp::UNIX_EPOCH };
        self.enqueue_new(QueueRow { key: QueueKey { due, ..row.key }, ..row })
    }
}
