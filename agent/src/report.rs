//! What a run tells its caller, as it goes and at its end.

use lcc_model::{SetKind, UrlError};
use serde::Serialize;

/// Called from several threads.
pub type Observer<'a> = &'a (dyn Fn(Event<'_>) + Sync);

#[derive(Debug)]
pub enum Event<'a> {
    /// The documents that have been found so far.
    Found(u64),
    Sent {
        done: u64,
        total: u64,
    },
    Waiting {
        processing: u64,
    },
    Warning(String),
    /// The cache rejected an entry of this run's set.
    Rejected(&'a UrlError),
    /// The cache could not fetch a URL. `earlier` if it said so before this run's set.
    Failed {
        error: &'a UrlError,
        earlier: bool,
    },
    /// A run of [`crate::Notifier::watch`] has ended, and watching goes on.
    Ran(&'a Result<Summary, crate::Error>),
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Summary {
    /// The kind of set that was sent, if there was anything to send.
    pub set: Option<SetKind>,
    /// The documents in the source.
    pub listed: u64,
    pub updates: u64,
    pub removals: u64,
    /// The entries that the cache accepted.
    pub received: u64,
    pub rejected: u64,
    /// Documents of types that the cache does not accept.
    pub left_out: u64,
    /// Files, lines and child sitemaps that could not be read.
    pub unusable: u64,
    /// Fetches that failed while this run waited.
    pub failed: u64,
    /// Fetches that had failed before this run.
    pub failed_earlier: u64,
    /// The first of the rejections and failures.
    pub errors: Vec<UrlError>,
}

impl Summary {
    const MAX_ERRORS: usize = 1000;

    /// Whether everything in this run went through.
    pub fn is_clean(&self) -> bool {
        self.rejected + self.unusable + self.failed == 0
    }

    pub(crate) fn list(&mut self, error: &UrlError) {
        if self.errors.len() < Self::MAX_ERRORS {
            self.errors.push(error.clone());
        }
    }
}

/// One line of a dry run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct PlannedNotice {
    pub op: Op,
    pub url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mimetype: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Op {
    Update,
    Delete,
}
