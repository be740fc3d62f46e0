//! The log's line for each URL that a transaction touches. They are held back until it has
//! committed, so the log never names a position that the feed does not have.

use lcc_model::{DocumentUrl, ProviderId, Sha256};
use tracing::{Level, debug, info};

use crate::SetNumber;

/// What happened to a URL.
pub(crate) enum UrlEvent {
    Queued,
    /// Its notice was merged into an earlier one that still waits.
    Merged,
    /// The fingerprint shows that the cache has this version.
    Skipped,
    /// It was stored at this position, which is the old one if nothing changed for readers.
    Committed(u64, Sha256),
    /// It was removed, and its tombstone is at this position.
    Removed(u64),
    /// The same, although its provider did not order that.
    RemovedBecause(u64, String),
}

/// The lines of one transaction. Unless the log is at `debug`, it has only the removals that
/// no provider ordered.
#[derive(Default)]
pub(crate) struct UrlLog(Vec<(UrlEvent, ProviderId, Option<SetNumber>, DocumentUrl)>);

impl UrlLog {
    pub fn add(
        &mut self,
        event: UrlEvent,
        provider: ProviderId,
        set: Option<SetNumber>,
        url: &DocumentUrl,
    ) {
        if matches!(event, UrlEvent::RemovedBecause(..)) || tracing::enabled!(Level::DEBUG) {
            self.0.push((event, provider, set, url.clone()));
        }
    }

    pub fn append(&mut self, later: Self) {
        self.0.extend(later.0);
    }

    /// Writes the lines to the log.
    pub fn emit(self) {
        for (event, provider, set, url) in self.0 {
            let set = set.map(SetNumber::get);
            match event {
                UrlEvent::Queued => debug!(%provider, set, %url, "queued"),
                UrlEvent::Merged => debug!(%provider, set, %url, "merged"),
                UrlEvent::Skipped => debug!(%provider, set, %url, "needs no fetch"),
                UrlEvent::Committed(position, sha256) => {
                    debug!(%provider, set, %url, position, %sha256, "committed");
                }
                UrlEvent::Removed(position) => debug!(%provider, set, %url, position, "removed"),
                UrlEvent::RemovedBecause(position, cause) => {
                    info!(%provider, set, %url, position, cause, "removed");
                }
            }
        }
    }
}
