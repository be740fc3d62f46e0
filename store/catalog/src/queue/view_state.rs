//! What became of one URL, for its provider to read.

use jiff::Timestamp;
use lcc_model::{DocumentUrl, MediaType, ProviderId};

use super::Catalog;
use super::views::{Pending, Stored};
use crate::Result;

/// The state of one view of a URL.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Trace {
    Waiting { noticed_at: Timestamp, failure: Option<String> },
    Stored { mime: MediaType, size: u64, fetched_at: Timestamp },
    Removed { mime: MediaType, removed_at: Timestamp },
}

impl Catalog {
    pub fn traces(&self, provider: ProviderId, url: &DocumentUrl) -> Result<Vec<Trace>> {
        self.snapshot(|db| {
            let waiting = Pending::of(db, provider, url)?
                .into_iter()
                .map(|row| Trace::Waiting { noticed_at: row.noticed_at, failure: row.failure });
            let stored = Stored::of(db, provider, url)?.into_iter().map(|row| Trace::Stored {
                mime: row.mime,
                size: row.digests.size,
                fetched_at: row.served.fetched_at,
            });
            let sql = "SELECT mime, changed_at FROM documents
                       WHERE url = ?1 AND provider = ?2 AND blob IS NULL";
            let removed = (db.all(sql, &[url, &provider])?.into_iter())
                .map(|(mime, removed_at)| Trace::Removed { mime, removed_at });
            Ok(waiting.chain(stored).chain(removed).collect())
        })
    }
}
