//! Spacing the fetches of a page that is pinged at every save, without forgetting the last ping.

use jiff::{SignedDuration, Timestamp};

use super::views::{Pending, QueueKey, Stored};
use super::{Account, SetNumber};
use crate::Result;

/// Pings within this time share one fetch.
const GAP: SignedDuration = SignedDuration::from_secs(3);
/// A URL that has waited this long is put off no more, or pings could keep it from its turn.
const OVERDUE: SignedDuration = SignedDuration::from_secs(60);

impl Account<'_, '_> {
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
        self.enqueue(Pending { key: QueueKey { due, ..row.key }, ..row })
    }
}
