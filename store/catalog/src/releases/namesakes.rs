//! Telling two mirrors that have one name from a mirror that has been restarted or replaced.
//!
//! A process whose name another has used since its last report has a *namesake*. Until one of the two
//! reports again, that looks like a replacement, so a sender in a new place is *doubted* for as
//! long as the earlier one may take to report.

use std::time::Duration;

use jiff::Timestamp;
use lcc_model::{MirrorName, MirrorReport, ProviderId, Sender, Sha256};
use lcc_sql::from_row;

use crate::{Result, transaction::Transaction};

/// How long a running mirror may take to report, once that is due or its plan has changed.
const REACTION: Duration = Duration::from_secs(5);

/// What is known of who reports under one name.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Senders {
    pub place: Option<Sha256>,
    pub run: Option<Sha256>,
    pub seen_at: Timestamp,
    pub doubted_until: Option<Timestamp>,
    pub clashes_until: Option<Timestamp>,
}

from_row!(Senders { place, run, seen_at, doubted_until, clashes_until });

impl Senders {
    pub fn read(tx: &Transaction, provider: ProviderId, name: &MirrorName) -> Result<Self> {
        let sql = "SELECT place, run, seen_at, doubted_until, clashes_until FROM mirrors
                   WHERE provider = ?1 AND name = ?2";
        Ok(tx.db.optional(sql, &[&provider, name])?.unwrap_or_default())
    }

    /// What is known after a further report.
    pub fn after(self, sender: Option<Sender>, now: Timestamp) -> Self {
        let (place, run) = sender.map(|it| (it.place, it.run)).unzip();
        let mut next = Self { place, run, seen_at: now, ..self };
        if self.run.is_some() && self.run != run {
            if sender.is_some_and(|it| it.has_reported) {
                next.clashes_until = Some(now + MirrorReport::AWAY_AFTER);
            } else if self.place != place {
                next.doubted_until = Some(self.seen_at + MirrorReport::HEARTBEAT + REACTION);
            }
        }
        next
    }
}

/// Shortens the doubts when a plan changes, since each running mirror then reports at once.
pub(crate) fn shorten_doubts(tx: &Transaction, provider: ProviderId) -> Result<()> {
    let sql = "UPDATE mirrors SET doubted_until = ?2 WHERE provider = ?1 AND doubted_until > ?2";
    Ok(tx.db.execute(sql, &[&provider, &(tx.now + REACTION)])?)
}

/// Forgets the doubts and clashes whose time is up.
pub(crate) fn forget_past_doubts(tx: &Transaction, provider: ProviderId) -> Result<()> {
    for column in ["doubted_until", "clashes_until"] {
        let sql =
            format!("UPDATE mirrors SET {column} = NULL WHERE provider = ?1 AND {column} <= ?2");
        tx.db.execute(&sql, &[&provider, &tx.now])?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restart_counts_at_once_a_newcomer_is_doubted_and_turns_are_a_clash() {
        let second = |n| Timestamp::from_second(n).unwrap();
        let sender = |place: &str, run: &str, has_reported| {
            Some(Sender {
                place: Sha256::of(place.as_bytes()),
                run: Sha256::of(run.as_bytes()),
                has_reported,
            })
        };
        let first = Senders::default().after(sender("a", "1", true), second(0));
        for (next, doubted, clashes) in [
            (sender("a", "1", true), None, None),
            (sender("a", "2", false), None, None),
            (sender("b", "2", false), Some(25), None),
            (None, Some(25), None),
            // Two clones of one machine have one place.
            (sender("a", "2", true), None, Some(60)),
        ] {
            let Senders { doubted_until, clashes_until, .. } = first.after(next, second(10));
            assert_eq!([doubted_until, clashes_until], [doubted, clashes].map(|it| it.map(second)));
        }
    }
}
