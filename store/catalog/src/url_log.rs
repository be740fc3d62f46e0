//! The log's line for each URL that a transaction touches. They are held back until it has
//! committed, so the log never names a position that the feed does not have.

use lcc_model::{DocumentUrl, ProviderId, Sha256};
use tracing::{Level, debug};

use super::{Account, SetNumber};

#[derive(Clone, Copy)]
pub(super) enum Event {
    Queued,
    /// Into an earlier notice that still waits.
    Merged,
    /// The fingerprint shows that the cache has this version.
    Skipped,
    /// At this position, which is the old one if nothing changed for readers.
    Committed(u64, Sha256),
    Removed(u64),
}

/// Empty unless the log is at `debug`. It is as bounded as its transaction.
#[derive(Default)]
pub(super) struct Journal(Vec<(Event, ProviderId, Option<SetNumber>, DocumentUrl)>);

impl Account<'_, '_> {
    pub(super) fn note(&mut self, event: Event, url: &DocumentUrl) {
        if tracing::enabled!(Level::DEBUG) {
            self.tx.journal.0.push((event, self.id, self.cause, url.clone()));
        }
    }
}

impl Journal {
    pub fn log(self) {
        for (event, provider, set, url) in self.0 {
            let set = set.map(SetNumber::get);
            match event {
                Event::Queued => debug!(%provider, set, %url, "queued"),
                Event::Merged => debug!(%provider, set, %url, "merged"),
                Event::Skipped => debug!(%provider, set, %url, "needs no fetch"),
                Event::Committed(position, sha256) => {
                    debug!(%provider, set, %url, position, %sha256, "committed");
                }
                Event::Removed(position) => debug!(%provider, set, %url, position, "removed"),
            }
        }
    }
}
