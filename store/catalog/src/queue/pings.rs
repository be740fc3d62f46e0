//! Spacing the fetches of a page that is pinged at every save, without forgetting the last ping.

use jiff::{SignedDuration, Timestamp};
use lcc_model::DocumentUrl;

use super::views::{Pending, QueueKey, Stored, View};
use super::{Account, Moving, SetNumber};
use crate::Result;

/// Pings within this time share one fetch.
const GAP: SignedDuration = SignedDuration::from_secs(3);
/// A URL that has waited this long is put off no more, or pings could keep it from its turn.
const OVERDUE: SignedDuration = SignedDuration::from_secs(60);

impl Account<'_, '_> {
    /// Takes a ping that anyone may have sent. It is no part of a set, so it adds no document, and
    /// spares none from a full set's sweep.
    pub fn revalidate(&mut self, url: &DocumentUrl) -> Result<()> {
        if self.closed || self.moving != Moving::No {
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
        stored: Option<Stored>,
        pending: Option<Pending>,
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
                (Pending { set, merges: row.merges + 1, attempts: 0, ..row }, due)
            }
            (None, Some(stored)) => (self.revisiting(&stored, set), stored.served.fetched_at + GAP),
            (None, None) => return Ok(()),
        };
        let due = if due > now { due.min(now + GAP) } else { Timestamp::UNIX_EPOCH };
        self.enqueue_new(Pending { key: QueueKey { due, ..row.key }, ..row })
    }
}
