//! What a mirror remembers about its installs across a restart.

use std::collections::BTreeSet;

use jiff::Timestamp;
use lcc_model::{ReleaseId, WebUrl};
use serde::{Deserialize, Serialize};

use crate::tree::Tree;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct History {
    /// The last release whose install was finished.
    pub settled: Option<ReleaseId>,
    /// The releases that were live, and until when. The latest first.
    pub retired: Vec<(ReleaseId, Timestamp)>,
    /// Pages whose purge notices are yet to be sent.
    pub purges: BTreeSet<WebUrl>,
}

impl History {
    /// A live release whose install was interrupted is installed again, so that its hooks run.
    pub fn installed(&self, live: Option<&Tree>) -> Option<ReleaseId> {
        self.settled.filter(|settled| live.is_some_and(|live| live.id == *settled))
    }
}
