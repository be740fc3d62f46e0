//! The state that the tasks of one mirror share.

use std::sync::Arc;

use lcc_io::try_unblock;
use lcc_model::Plan;
use parking_lot::RwLock;
use tokio::sync::watch;

use crate::local_content::LocalContent;
use crate::progress::Progress;
use crate::release_dir::ReleaseDir;
use crate::tree::Tree;
use crate::upstreams::Upstreams;
use crate::{Error, MirrorOptions};

/// What the parts of a mirror share.
pub struct Shared {
    pub options: MirrorOptions,
    pub dir: ReleaseDir,
    pub content: LocalContent,
    pub upstreams: Upstreams,
    /// What `DIR/current` points at.
    pub live: RwLock<Option<Arc<Tree>>>,
    pub plan_status: watch::Sender<PlanStatus>,
    pub progress: watch::Sender<Progress>,
}

/// What the cache has said since the mirror started.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PlanStatus {
    Pending,
    /// No upstream answers.
    Unreachable,
    Known(Plan),
}

impl Shared {
    pub fn live(&self) -> Option<Arc<Tree>> {
        self.live.read().clone()
    }

    pub fn plan(&self) -> Option<Plan> {
        if let PlanStatus::Known(plan) = &*self.plan_status.borrow() {
            Some(plan.clone())
        } else {
            None
        }
    }

    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let shared = self.clone();
        try_unblock(move || work(&shared)).await.map_err(Error::Panicked)?
    }
}
