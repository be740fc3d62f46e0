//! The state that the tasks of one mirror share.

use std::sync::Arc;

use lcc_io::try_unblock;
use lcc_model::Plan;
use parking_lot::RwLock;
use tokio::sync::watch;

use crate::agenda::Progress;
use crate::holdings::Holdings;
use crate::shelf::Shelf;
use crate::tree::Tree;
use crate::upstreams::Upstreams;
use crate::{Error, MirrorOptions};

/// What the parts of a mirror share.
pub struct Site {
    pub options: MirrorOptions,
    pub shelf: Shelf,
    pub holdings: Holdings,
    pub upstreams: Upstreams,
    /// What `DIR/current` points at.
    pub live: RwLock<Option<Arc<Tree>>>,
    pub heard: watch::Sender<Heard>,
    pub progress: watch::Sender<Progress>,
}

/// What the cache has said since the mirror started.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Heard {
    NotYet,
    /// No upstream answers.
    Nothing,
    Plan(Plan),
}

impl Site {
    pub fn live(&self) -> Option<Arc<Tree>> {
        self.live.read().clone()
    }

    pub fn plan(&self) -> Option<Plan> {
        if let Heard::Plan(plan) = &*self.heard.borrow() { Some(plan.clone()) } else { None }
    }

    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let site = self.clone();
        try_unblock(move || work(&site)).await.map_err(Error::Panicked)?
    }
}
