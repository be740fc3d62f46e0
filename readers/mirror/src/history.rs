//! What a mirror remembers about its installs across a restart.

use std::collections::BTreeSet;

use jiff::Timestamp;
use lcc_model::{ProviderId, ReleaseId, WebUrl};
use serde::{Deserialize, Serialize};

use crate::tree::Tree;

/// The contents of `.lcc/history.json`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct History {
    /// The last release whose install was finished.
    pub settled: Option<ReleaseId>,
    /// Whose release that is. Format 1 did not say.
    #[serde(default)]
    pub provider: Option<ProviderId>,
    /// The releases that were live, each with the time until which it was. The latest comes first.
    pub retired: Vec<(ReleaseId, Timestamp)>,
    /// Pages whose purge notices are yet to be sent.
    pub purges: BTreeSet<WebUrl>,
}

impl History {
    /// The live release, if its install was finished. One whose install was interrupted is
    /// installed again, so that its hooks run.
    pub fn installed(&self, live: Option<&Tree>) -> Option<ReleaseId> {
        self.settled.filter(|settled| live.is_some_and(|live| live.id == *settled))
    }
}
