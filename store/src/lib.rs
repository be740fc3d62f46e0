//! The catalog (SQL) and the content (packs). All SQL lives here.
//!
//! Every method blocks: call it from a thread of your own, or through [`Store::run`].
//! `docs/storage.md` gives the formats and the order of writes.

mod backlog;
#[path = "../upkeep/src/backup/mod.rs"]
mod backup;
#[path = "../catalog/src/database.rs"]
mod catalog;
#[path = "../packs/src/lib.rs"]
mod content;
pub mod disk;
mod error;
#[path = "../upkeep/src/migrate.rs"]
mod migration;
#[path = "shards.rs"]
mod parts;
#[path = "location.rs"]
mod place;
mod preferred_view;
#[path = "../sql/src/lib.rs"]
mod sql;
#[cfg(test)]
#[path = "../tests/rules/cache.rs"]
mod tests;
#[path = "../upkeep/src/lib.rs"]
mod upkeep;
mod vitals;

use std::path::{Path, PathBuf};

pub use backup::{Backup, BackupError, Summary};
pub use catalog::*;
pub use content::{Body, Packed, Packer, Staged};
pub use error::{Error, Result};
pub use migration::{Migrated, migrate};
pub use parts::{Changes, Cursors};
pub use place::{Opener, Place};
#[cfg(fuzzing)]
pub use upkeep::fuzzing;
pub use upkeep::{Compacted, Compactor, Damage, Effort, Findings, Repaired};
pub use vitals::Vitals;

use content::Content;

/// A handle on one cache's data. Clones share it.
#[derive(Clone)]
pub struct Store {
    pub catalog: Catalog,
    content: Content,
    dictionaries: content::Dictionaries,
    folder: PathBuf,
    /// Set in a front.
    opened: Option<parts::Opened>,
}

impl Store {
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn spool_folder(&self) -> PathBuf {
        self.folder.join(place::SPOOL)
    }

    /// Runs blocking work on the store without holding up the async threads.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let store = self.clone();
        disk::unblock(move || work(&store)).await
    }
}
