//! An index in memory of the releases and bodies that a mirror has on disk.

use std::{collections::HashMap, path::PathBuf, sync::Arc};

use lcc_model::{ReleaseId, Sha256};
use parking_lot::RwLock;

use crate::tree::Tree;

/// The kept releases, and the bodies that have arrived for the one being staged. Clones share them.
#[derive(Clone, Default)]
pub struct LocalContent(Arc<RwLock<Inner>>);

#[derive(Default)]
struct Inner {
    /// The kept releases, the newest first.
    trees: Vec<Arc<Tree>>,
    /// Downloaded bodies that are in no release yet.
    arrived: HashMap<Sha256, PathBuf>,
}

impl LocalContent {
    /// Finds a file with this hash. The call blocks for about one `stat`. The file never changes,
    /// but may be gone by the time it is opened.
    pub fn find(&self, sha256: &Sha256) -> Option<PathBuf> {
        let arrived = self.0.read().arrived.get(sha256).cloned();
        arrived.or_else(|| {
            self.trees().iter().find_map(|tree| tree.intact_path(tree.with_hash(sha256)?))
        })
    }

    pub fn tree(&self, id: ReleaseId) -> Option<Arc<Tree>> {
        self.0.read().trees.iter().find(|tree| tree.id == id).cloned()
    }

    /// The kept releases, the newest first.
    pub fn trees(&self) -> Vec<Arc<Tree>> {
        self.0.read().trees.clone()
    }

    /// Adds a release, in place of any with the same id.
    pub fn keep(&self, tree: Arc<Tree>) {
        let trees = &mut self.0.write().trees;
        trees.retain(|kept| kept.id != tree.id);
        trees.insert(trees.partition_point(|kept| kept.id > tree.id), tree);
    }

    pub fn forget(&self, id: ReleaseId) {
        self.0.write().trees.retain(|tree| tree.id != id);
    }

    /// Adds a checked body that is in no tree yet.
    pub fn add_arrival(&self, sha256: Sha256, path: PathBuf) {
        self.0.write().arrived.insert(sha256, path);
    }

    pub fn forget_arrivals(&self) {
        self.0.write().arrived = HashMap::new();
    }
}
